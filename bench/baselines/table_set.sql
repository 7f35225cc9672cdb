-- set.sql, with a table in place of the map.
\set id random(1, :keys)
INSERT INTO numbered VALUES (:id::text, :value::text)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value;
