"""Django's cache, and a commit that invalidates its key."""
import os
import subprocess

import django
from django.conf import settings
from django.core.cache import cache

# Django has a Redis back end of its own from 4.0.  Before that, django-redis supplies one.
backend = "django.core.cache.backends.redis" if django.VERSION >= (4, 0) else "django_redis.cache"
settings.configure(CACHES={"default": {"BACKEND": f"{backend}.RedisCache", "LOCATION": os.environ["REDIS_URL"]}})

cache.set("cart", {"items": 3}, timeout=600)
assert cache.get("cart") == {"items": 3}
assert not cache.add("cart", "other")
assert cache.touch("cart", 60)
cache.set_many({"a": 1, "b": 2})
assert cache.incr("a", 10) == 11
assert cache.get_many(["a", "b", "absent"]) == {"a": 11, "b": 2}

assert cache.get_or_set("user:42", "Ada") == "Ada"
subprocess.run(["psql", "-qc", "UPDATE users SET name = 'Grace' WHERE id = 42"], check=True)
assert cache.get("user:42") is None

cache.clear()
assert cache.get("cart") is None
