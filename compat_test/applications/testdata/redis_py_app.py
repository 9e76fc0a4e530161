import redis

from rounds import CONTENDERS, URL, contend, expect, rounds

r = redis.Redis.from_url(URL, decode_responses=True)
r.xgroup_create("events", "readers", mkstream=True)


def guarded(lock):
    count = int(r.get("guarded") or 0)
    lock.extend(1)
    r.set("guarded", count + 1)


for n in rounds():
    expect(r.incr("visits"), n)
    expect(r.pipeline().hincrby("user", "logins").rpush("log", n).execute(), [n, n])

    event = r.xadd("events", {"n": n})
    expect(r.xreadgroup("readers", "me", {"events": ">"}, block=0), [["events", [(event, {"n": str(n)})]]])
    expect(r.xack("events", "readers", event), 1)

    contend(lambda: r.lock("lock", timeout=3600, sleep=0.005), guarded)
    expect(int(r.get("guarded")), n * CONTENDERS)
