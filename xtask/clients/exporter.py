"""Has redis_exporter scrape a primary and its replica, and compares its pages with their own."""

import os
import re
import socket
import tempfile
import urllib.request

import redis

from workload import running, server, wait_until

EVERYWHERE = {"redis_memory_used_bytes", "redis_allocator_resident_bytes", "redis_db_keys"}
ON_PRIMARY = {
    "redis_aof_delayed_fsync",
    "redis_connected_slave_lag_seconds",
    "redis_connected_slave_offset_bytes",
}
ON_REPLICA = {"redis_master_link_up", "redis_master_last_io_seconds_ago", "redis_slave_repl_offset"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def page(port):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            return answer.read().decode()
    except OSError:
        return ""


def label_names(text):
    samples = re.findall(r"^(redis_\w+)(\S*(?:\{.*\})?) ", text, re.MULTILINE)
    return {name: set(re.findall(r'(\w+)="', labels)) for name, labels in samples}


def compare(port, wanted):
    own, exported = free_port(), free_port()
    redis.Redis("127.0.0.1", port).config_set("metrics-port", own)
    flags = [f"-redis.addr=127.0.0.1:{port}", f"-web.listen-address=127.0.0.1:{exported}"]
    with running("./redis_exporter", *flags):
        wait_until(lambda: page(exported))
        text = page(exported)
    assert "\nredis_up 1\n" in text and 'redis_exporter_last_scrape_error{err=""} 0' in text, text
    theirs, ours = label_names(text), label_names(page(own))
    assert wanted <= theirs.keys() & ours.keys(), wanted - (theirs.keys() & ours.keys())
    for name in theirs.keys() & ours.keys() - {"redis_instance_info"}:
        assert ours[name] == theirs[name], (name, ours[name], theirs[name])


primary, replica = int(os.environ["SERVER_PORT"]), free_port()
server.config_set("appendonly", "yes", "repl-diskless-sync-delay", 0)
server.set("key", "value")
with tempfile.TemporaryDirectory() as folder:
    settings = f"--bind 127.0.0.1 --port {replica} --replicaof 127.0.0.1 {primary}".split()
    with running("./redis-server", "--dir", folder, *settings):
        wait_until(lambda: server.set("key", "again") and server.wait(1, 100) == 1)
        compare(primary, EVERYWHERE | ON_PRIMARY)
        compare(replica, EVERYWHERE | ON_REPLICA)
