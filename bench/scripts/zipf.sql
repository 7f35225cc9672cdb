-- Reads keys from 1 to "keys", a few of them far more often than the rest, and stores each miss.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -D value=hello -f bench/scripts/zipf.sql
--
-- The value is a bound parameter, so it needs -M prepared or -M extended.
\set id random_zipfian(1, :keys, 1.1)
SELECT pm_get(:id::text) IS NOT NULL OR pm_set(:id::text, :value::text);
