-- Reads a random key, from 1 to "keys", from the default map.
--
--   pgbench -n -M prepared -c 8 -T 10 -D keys=100000 -f bench/scripts/get.sql
--
-- Run set.sql or batch_set.sql first, or every read is a miss.
\set id random(1, :keys)
SELECT pm_get(:id::text);
