-- Stores a value under a random key, from 1 to "keys", in the default map.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -D value=hello -f bench/scripts/set.sql
--
-- The value is a bound parameter, so it needs -M prepared or -M extended.
\set id random(1, :keys)
SELECT pm_set(:id::text, :value::text);
