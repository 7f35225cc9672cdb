"""redis-py's Lock, django-redis's lock and counter, and the package limits, each from several processes at once."""
import os
from contextlib import AbstractContextManager
from functools import partial

import limits
import redis
from django.conf import settings
from django.core.cache import cache

from contend import PROCESSES, in_parallel

URL = os.environ["REDIS_URL"]
ROUNDS = 40

client = redis.Redis.from_url(URL)
storage = limits.storage.storage_from_string(URL)
settings.configure(CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": URL}})


def add_under(lock: AbstractContextManager[object]) -> None:
    """A read and a write, which lose counts unless the lock works."""
    with lock:
        client.set("total", int(client.get("total") or 0) + 1)


def with_redis_py(_: int) -> int:
    for _ in range(ROUNDS):
        add_under(client.lock("lock", timeout=60, sleep=0.001))
    return ROUNDS


def with_django_redis(_: int) -> int:
    for _ in range(ROUNDS):
        add_under(cache.lock("lock", timeout=60, sleep=0.001))
        cache.incr("visits")
    return ROUNDS


def admitted(strategy: str, _: int) -> int:
    limiter = limits.strategies.STRATEGIES[strategy](storage)
    return sum(limiter.hit(limits.parse("100/hour"), strategy) for _ in range(ROUNDS))


assert in_parallel(with_redis_py) == int(client.getdel("total"))

held = client.lock("lock", timeout=60)
assert held.acquire() and held.extend(60) and client.pttl("lock") > 60_000 and held.reacquire()
assert not client.lock("lock").acquire(blocking=False)
held.release()

cache.set("visits", 0)
assert in_parallel(with_django_redis) == int(client.getdel("total")) == cache.get("visits") == PROCESSES * ROUNDS

for name in limits.strategies.STRATEGIES:
    assert in_parallel(partial(admitted, name)) == 100, name
assert storage.reset() > 0
