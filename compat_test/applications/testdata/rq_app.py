import time

from redis import Redis
from rq import Queue

from rounds import URL, expect, note, rounds

REDIS_URL = URL  # the worker's setting


def square(job, x):
    note("done", job)
    return x * x


if __name__ == "__main__":
    queue = Queue(connection=Redis.from_url(URL))
    for n in rounds():
        jobs = []
        for x in range(4):
            # The last job is deferred, under WATCH, until the first is finished.
            jobs.append(queue.enqueue("rq_app.square", f"{n}.{x}", x, depends_on=jobs[0] if x == 3 else None))
            note("enqueued", f"{n}.{x}")
        for x, job in enumerate(jobs):
            while job.get_status() not in ("finished", "failed"):
                time.sleep(0.005)
            expect(job.result, x * x)
