"""Has pytest-redis start the server under Redis's name, after it has read its version."""

import os
import sys

import pytest


def test_a_server_of_its_own(redisdb):
    assert redisdb.set("key", "value") and redisdb.get("key") == b"value"
    assert redisdb.info("server")["server_name"] == "redis-server-rs"


def test_the_next_test_finds_it_empty(redisdb):
    assert redisdb.dbsize() == 0


if __name__ == "__main__":
    options = ["--redis-exec", os.path.abspath("redis-server"), "--redis-host", "127.0.0.1"]
    sys.exit(pytest.main([__file__, "-p", "no:cacheprovider", *options]))
