"""The settings under which django-redis's own test suite uses this port."""
import os
import socket

# Some tests need an address that refuses connections.  This one is bound, and never listened on.
closed = socket.socket()
closed.bind(("127.0.0.1", 0))


def cache_at(location: str | list[str], **more: str) -> dict[str, object]:
    return {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": location,
            "OPTIONS": {"CLIENT_CLASS": "django_redis.client.DefaultClient"}, **more}


URL = os.environ["REDIS_URL"]
CACHES = {
    "default": cache_at([URL, URL]),
    "doesnotexist": cache_at(f"redis://127.0.0.1:{closed.getsockname()[1]}"),
    "sample": cache_at(URL),
    "with_prefix": cache_at(URL, KEY_PREFIX="test-prefix"),
}
INSTALLED_APPS = ["django.contrib.sessions"]
SECRET_KEY = "example"
USE_TZ = False
