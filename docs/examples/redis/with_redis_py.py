"""redis-py: values, lifetimes, a transaction, a scan, and an error."""
import os

import redis

client = redis.Redis.from_url(os.environ["REDIS_URL"], client_name="example")

assert client.set("photo", b"\x89PNG\x00", ex=600)
assert client.get("photo") == b"\x89PNG\x00"
assert 0 < client.ttl("photo") <= 600
assert client.set("photo", "other", nx=True) is None

assert client.pipeline().incr("hits").expire("hits", 60).incrbyfloat("hits", 0.5).execute() == [1, True, 1.5]

client.mset({f"page:{number}": number for number in range(500)})
assert len(set(client.scan_iter("page:*"))) == 500
assert client.mget("page:7", "absent") == [b"7", None]
assert client.info()["db0"]["keys"] == 502
assert client.command()["mget"]["last_key_pos"] == -1

try:
    client.blpop("queue", 1)
    raise AssertionError("there are no blocking commands")
except redis.ResponseError:
    assert client.ping()
