"""Writes through redis-py's cluster client until standard input ends, while slots move and primaries
change. Only after a crash may a request fail or a write be lost."""

import itertools
import os
import sys
import threading
import time

from redis.cluster import RedisCluster
from redis.exceptions import RedisClusterException, RedisError

expects_crash = os.environ["MISHAP"] == "crash"
client = RedisCluster(host="127.0.0.1", port=int(os.environ["SERVER_PORT"]))
mishap = threading.Thread(target=sys.stdin.read, daemon=True)
mishap.start()

kept, since_calm = [], 0
for n in itertools.takewhile(lambda _: since_calm < 300, itertools.count()):
    was_calm = not mishap.is_alive()
    try:
        client.set(f"redis-py:{n}", n)
    except (RedisError, RedisClusterException):
        if not expects_crash:
            raise
        time.sleep(0.01)
        continue
    since_calm += was_calm
    if was_calm or not expects_crash:
        kept.append(n)
assert all(client.get(f"redis-py:{n}") == b"%d" % n for n in kept)
print(len(kept), "writes were kept")
