-- counters.sql, with a table in place of the map.
\set id random(1, :keys)
UPDATE counters SET count = count + 1 WHERE key = 'counter:' || :id::text RETURNING count;
