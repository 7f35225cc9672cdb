-- Every client reads the same key of the default map.
--
--   pgbench -n -M prepared -c 8 -T 10 -f bench/scripts/hot.sql
--
-- Run SELECT pm_set('1', 'hello') first, or every read is a miss.
\set id 1
SELECT pm_get(:id::text);
