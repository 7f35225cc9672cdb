-- Adds 1 to one of "keys" counters in the default map.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=1 -f bench/scripts/counters.sql
--
-- The counters are named counter:1, counter:2 and so on. They add up to the transactions run.
\set id random(1, :keys)
SELECT pm_incr('counter:' || :id::text);
