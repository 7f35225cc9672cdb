-- Reads 100 consecutive keys, between 1 and "keys", from the default map in one call.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -f bench/scripts/batch_get.sql
--
-- pgbench cannot build an array, so the server does, and that is part of the time.
\set first random(1, greatest(1, :keys - 99))
SELECT pm_get_many(ARRAY(SELECT (:first + generate_series(0, 99))::text));
