"""django-cacheops: querysets come from the cache until a write invalidates them, in several processes at once."""
import os

import django
from django.conf import settings
from django.db import connection, models
from django.test.utils import CaptureQueriesContext

from contend import PROCESSES, in_parallel

ROUNDS = 20

settings.configure(
    INSTALLED_APPS=["cacheops", "__main__"],
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}},
    CACHEOPS_REDIS=os.environ["REDIS_URL"],
    CACHEOPS={"__main__.*": {"ops": "all", "timeout": 600}},
)
django.setup()


class Stock(models.Model):
    id = models.IntegerField(primary_key=True)
    shelf = models.IntegerField()
    count = models.IntegerField()

    class Meta:
        app_label = "__main__"


def counts_on(shelf: int) -> tuple[list[int], int]:
    """The counts, and how many queries it took to get them."""
    with CaptureQueriesContext(connection) as queries:
        return [stock.count for stock in Stock.objects.filter(shelf=shelf)], len(queries)


def restock(shelf: int) -> int:
    """Each process has a shelf, whose queryset the others' writes must leave in the cache."""
    for count in range(ROUNDS):
        Stock(id=shelf, shelf=shelf, count=count).save()
        assert counts_on(shelf) == ([count], 1)
        assert counts_on(shelf) == ([count], 0)
    return ROUNDS


with connection.schema_editor() as editor:
    editor.create_model(Stock)
connection.close()
assert in_parallel(restock) == PROCESSES * ROUNDS

assert counts_on(0) == ([ROUNDS - 1], 0)
Stock.objects.get(id=0).delete()
assert counts_on(0) == ([], 1)
