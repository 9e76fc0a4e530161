"""The Python side of the contract with the Go test."""
import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

URL = os.environ["REDIS_URL"]
CONTENDERS = 3


def note(ledger, entry):
    with open(os.path.join(os.environ["APP_DIR"], ledger), "a") as f:
        f.write(f"{entry}\n")


def signalled(name):
    return os.path.exists(os.path.join(os.environ["APP_SIGNALS"], name))


def rounds():
    for n in itertools.count(1):
        yield n
        note("rounds", n)
        while not signalled("start"):
            time.sleep(0.02)
        if signalled("stop"):
            return


def expect(got, want):
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


def contend(new_lock, work):
    """Runs work(lock) in several threads, each under a lock from new_lock."""
    witness = threading.Lock()

    def contender(_):
        with new_lock() as lock:
            if not witness.acquire(blocking=False):
                raise AssertionError("the lock has two holders")
            work(lock)
            witness.release()

    with ThreadPoolExecutor(CONTENDERS) as pool:
        list(pool.map(contender, range(CONTENDERS)))
