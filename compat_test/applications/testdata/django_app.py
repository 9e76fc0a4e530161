import django
from django.conf import settings

from rounds import CONTENDERS, URL, contend, expect, rounds

settings.configure(
    SECRET_KEY="test",
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": URL, "TIMEOUT": 3600}},
)
django.setup()

from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

cache.set("visits", 0)
for n in rounds():
    expect(cache.incr("visits"), n)
    expect([cache.add(f"page:{n}", "first"), cache.add(f"page:{n}", "second")], [True, False])
    expect(0 < cache.ttl(f"page:{n}") <= 3600, True)
    pages = {"page:a": {"n": n}, "page:b": [n]}
    cache.set_many(pages)
    expect(dict(cache.get_many(pages)), pages)
    cache.delete_pattern("page:*")
    expect(cache.keys("page:*"), [])

    session = SessionStore()
    session["user"] = n
    session.save()
    expect(SessionStore(session.session_key)["user"], n)
    session.delete()

    contend(lambda: cache.lock("lock", timeout=3600, sleep=0.005), lambda _: cache.set("guarded", cache.get("guarded", 0) + 1))
    expect(cache.get("guarded"), n * CONTENDERS)
