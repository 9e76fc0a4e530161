from celery import Celery, chord

from rounds import URL, expect, note, rounds

app = Celery("celery_app", broker=URL, backend=URL)


@app.task(name="square")
def square(job, x):
    note("done", job)
    return x * x


@app.task(name="total")
def total(squares, job):
    note("done", job)
    return sum(squares)


if __name__ == "__main__":
    for n in rounds():
        # A chord counts its finished parts in Redis, and results come by pub/sub.
        result = chord(square.s(f"{n}.{x}", x) for x in range(5))(total.s(f"{n}.total"))
        for part in [*range(5), "total"]:
            note("enqueued", f"{n}.{part}")
        expect(result.get(), 30)
