"""The jobs that the Python queues run: plain, delayed and retried ones."""

import contextlib
import os
import subprocess
import sys
import time

import redis

JOBS = 1000
DELAY_SECONDS = 2
URL = f"redis://127.0.0.1:{os.environ['SERVER_PORT']}/0"
server = redis.Redis.from_url(URL)


def is_delayed(n):
    return n % 10 == 1


def fails_once(n):
    return n % 10 == 2


def square(n):
    """Returns the square, and when it was worked out."""
    if server.hincrby("runs", n) == 1 and fails_once(n):
        raise RuntimeError("the first try fails")
    return n * n, time.time()


@contextlib.contextmanager
def running(*command):
    process = subprocess.Popen(map(str, command))
    try:
        yield
    finally:
        process.kill()
        process.wait()


def worker(*arguments):
    """Runs a module as a process of its own."""
    return running(sys.executable, "-m", *arguments)


def wait_until(condition, seconds=80):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the wait was in vain"
        time.sleep(0.05)


def check(results, started):
    """Each job has its result, has run as often as it should, and not too early."""
    runs = server.hgetall("runs")
    assert len(results) == JOBS
    for n, (value, finished) in enumerate(results):
        assert value == n * n
        assert int(runs[b"%d" % n]) == (2 if fails_once(n) else 1)
        # RQ keeps its schedule in whole seconds.
        assert not is_delayed(n) or finished - started[n] >= DELAY_SECONDS - 1
