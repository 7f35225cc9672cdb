-- Nine reads to one write, of random keys from 1 to "keys", in the default map.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -D value=hello -f bench/scripts/mixed.sql
--
-- The value is a bound parameter, so it needs -M prepared or -M extended.
\set id random(1, :keys)
\if random(1, 10) = 1
SELECT pm_set(:id::text, :value::text);
\else
SELECT pm_get(:id::text);
\endif
