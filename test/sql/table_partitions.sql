-- Maps as partitions and as inheritance children.
CREATE SCHEMA family;
SET search_path = family, public;
CREATE TABLE letters (key text, value integer) PARTITION BY RANGE (value);
CREATE TABLE low PARTITION OF letters FOR VALUES FROM (0) TO (10);
CREATE FOREIGN TABLE middle PARTITION OF letters FOR VALUES FROM (10) TO (20)
	SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE high (value integer, key text) SERVER partmap OPTIONS (size '1MB');
ALTER TABLE letters ATTACH PARTITION high FOR VALUES FROM (20) TO (30);

INSERT INTO letters VALUES ('a', 1), ('b', 11), ('c', 21) RETURNING tableoid::regclass, *;
COPY letters FROM STDIN (DELIMITER ',', NULL '');
d,12
e,22
\.
SELECT pm_get('d', 'middle'), pm_get('e', 'high');
EXPLAIN (COSTS OFF) SELECT * FROM letters WHERE key = 'c' AND value >= 10;
SELECT l FROM (VALUES ('a'), ('b'), ('c')) v(k) JOIN letters l ON key = k ORDER BY key;
UPDATE letters SET value = value + 1 WHERE key IN ('a', 'b', 'c') RETURNING tableoid::regclass, *;
DELETE FROM letters WHERE key IN ('d', 'e') RETURNING tableoid::regclass, *;

-- Statements keep a map within its bounds.  No row moves out of one.
INSERT INTO middle VALUES ('f', 25);
UPDATE letters SET value = 25 WHERE key = 'b';

-- A row moves into a map, unless the statement also updates that map.
UPDATE letters SET value = 15 WHERE key = 'a';
UPDATE letters SET value = 15 WHERE key = 'a' AND value < 10 RETURNING tableoid::regclass, *;
SELECT tableoid::regclass, * FROM letters ORDER BY key;

-- Routed rows are hidden from the statement's scans too.
INSERT INTO letters SELECT i, 10 FROM generate_series(1, 998) i;
INSERT INTO letters SELECT key || 'x', value FROM middle;
ANALYZE letters;
SELECT reltuples FROM pg_class WHERE oid IN ('letters'::regclass, 'middle'::regclass) ORDER BY 1;
TRUNCATE letters;
SELECT pm_count('middle'), pm_count('high');

CREATE TABLE base (key text, value text);
CREATE FOREIGN TABLE heir (ttl interval) INHERITS (base) SERVER partmap OPTIONS (size '1MB');
INSERT INTO base VALUES ('a', 'table');
INSERT INTO heir VALUES ('a', 'map', '1 hour');
UPDATE base SET value = upper(value) WHERE key = 'a' RETURNING tableoid::regclass, *;
SELECT value, ttl = '1 hour' AS same_ttl FROM heir;
DELETE FROM base RETURNING *;
SELECT pm_count('heir');

-- Children may differ in all that their parent leaves open, such as the collation of the key.
CREATE TABLE loose (value text);
CREATE FOREIGN TABLE usual (key text) INHERITS (loose) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE bytewise (key text COLLATE "C") INHERITS (loose) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE shifted (size integer, key text COLLATE "POSIX") INHERITS (loose)
	SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('a', 'x', map => map) FROM unnest('{usual,bytewise,shifted}'::regclass[]) map;
UPDATE loose SET value = tableoid::regclass RETURNING *;
DELETE FROM loose RETURNING *;
SELECT count(*) FROM loose;

SET client_min_messages = warning;
DROP SCHEMA family CASCADE;
