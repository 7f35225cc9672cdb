-- get.sql, with a table in place of the map.
\set id random(1, :keys)
SELECT value FROM numbered WHERE key = :id::text;
