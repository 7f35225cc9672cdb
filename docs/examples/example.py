"""partmap from psycopg 3.  It connects as PGHOST, PGUSER and the like say."""

from datetime import timedelta

import psycopg
from psycopg.types.json import Jsonb

with psycopg.connect(autocommit=True) as connection:

    def one(sql, *parameters):
        return connection.execute(sql, parameters).fetchone()[0]

    one("SELECT pm_set(%s, %s)", "greeting", "hello")
    print("get:", one("SELECT pm_get(%s)", "greeting"))
    print("miss:", one("SELECT pm_get(%s)", "absent") or "null")

    one("SELECT pm_set(%s, %s, %s)", "code", 4711, timedelta(minutes=5))
    left = one("SELECT pm_ttl(%s)", "code")
    print("minutes left:", round(left / timedelta(minutes=1)))

    one("SELECT pm_set(%s, %s, map => %s)", "u42", Jsonb({"items": 3}), "carts")
    cart = one("SELECT pm_get_as(%s, NULL::jsonb, %s)", "u42", "carts")
    print("jsonb:", cart["items"])

    one("SELECT pm_set(%s, %s, map => %s)", "logo", b"\x00\xff\x10", "files")
    print("bytea:", one("SELECT pm_get_as(%s, NULL::bytea, %s)", "logo", "files").hex())

    one("SELECT pm_set_many(%s, %s)", ["a", "b"], ["1", "2"])
    values = one("SELECT pm_get_many(%s)", ["b", "absent", "a"])
    print("batch:", *(value or "null" for value in values))

    version = one("SELECT version FROM pm_item(%s)", "greeting")
    for value in "hi", "hey":
        stored = one("SELECT pm_cas(%s, %s, %s)", "greeting", value, version)
        print("cas:", value, "stored" if stored else "refused")

    # The query cache needs no call.  The repeats are hits, and the order is seen at once.
    spent = "SELECT sum(cents) FROM orders WHERE customer = %s"
    print("spent:", *{one(spent, 7) for _ in range(20)})
    one("INSERT INTO orders VALUES (%s, %s) RETURNING true", 7, 5)
    print("spent after an order:", one(spent, 7))
