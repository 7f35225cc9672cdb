-- Stores 100 consecutive keys, between 1 and "keys", in the default map in one call.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -D value=hello -f bench/scripts/batch_set.sql
--
-- pgbench cannot build an array, so the server does, and that is part of the time.
-- The value is a bound parameter, so it needs -M prepared or -M extended.
\set first random(1, greatest(1, :keys - 99))
SELECT pm_set_many(ARRAY(SELECT (:first + generate_series(0, 99))::text),
                   array_fill(:value::text, ARRAY[100]));
