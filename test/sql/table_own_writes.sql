-- A statement does not see its own writes, so it does to a map what it does to a table.
CREATE SCHEMA own_writes;
SET search_path = own_writes, public;
SET jit = off;
CREATE FOREIGN TABLE map (key text, value integer) SERVER partmap OPTIONS (size '4MB');
CREATE TABLE plain (key text, value integer);
CREATE INDEX ON plain (key);
CREATE TABLE twice AS SELECT (i % 300)::text AS k FROM generate_series(1, 600) i;

-- Runs a statement on both, each with 400 items that point to the next.  @ stands for the name.
CREATE FUNCTION compare(statement text, OUT changed bigint, OUT same boolean)
LANGUAGE plpgsql AS $$
DECLARE
	expected bigint;
BEGIN
	TRUNCATE map, plain;
	INSERT INTO plain SELECT i, i + 1 FROM generate_series(0, 399) i;
	INSERT INTO map TABLE plain;
	EXECUTE replace(statement, '@', 'plain');
	GET DIAGNOSTICS expected = ROW_COUNT;
	EXECUTE replace(statement, '@', 'map');
	GET DIAGNOSTICS changed = ROW_COUNT;
	same := changed = expected AND NOT EXISTS (
		(TABLE map EXCEPT ALL TABLE plain) UNION ALL (TABLE plain EXCEPT ALL TABLE map));
END $$;

CREATE TABLE statements (name text, statement text);
INSERT INTO statements VALUES
	('update all', $$UPDATE @ SET value = value + 1$$),
	('copy all', $$INSERT INTO @ SELECT key || 'x', value FROM @$$),
	('copy all twice',
		$$INSERT INTO @ SELECT key || 'x', value FROM @ UNION ALL SELECT key || 'y', value FROM @$$),
	('insert if the one before is absent',
		$$INSERT INTO @ SELECT i, 0 FROM generate_series(400, 499) i
		WHERE NOT EXISTS (SELECT FROM @ WHERE key = (i - 1)::text)$$),
	('update with two matches', $$UPDATE @ SET value = value + 1 FROM twice WHERE key = k$$),
	('delete with two matches', $$DELETE FROM @ USING twice WHERE key = k$$),
	('take the next value', $$UPDATE @ a SET value = b.value FROM @ b WHERE b.key = a.value::text$$),
	('sum as it was', $$UPDATE @ a SET value = (SELECT sum(value) FROM @ WHERE key <> a.key)$$),
	('delete all that follow one', $$DELETE FROM @ a USING @ b WHERE a.key = b.value::text$$),
	('count as it was',
		$$DELETE FROM @ a WHERE (SELECT count(*) FROM @ WHERE key <> a.key) = 399$$),
	('rename all', $$WITH d AS (DELETE FROM @ RETURNING *) INSERT INTO @ SELECT key || 'x', value FROM d$$),
	('update, then delete', $$WITH u AS (UPDATE @ SET value = 0 WHERE value < 11 RETURNING key)
		DELETE FROM @ WHERE value <= (SELECT count(*) * 2 FROM u)$$);

SELECT name, compare.* FROM statements, compare(statement);

-- The same under other plans.
SET enable_nestloop = off;
SELECT count(*) FILTER (WHERE same), count(*) FROM statements, compare(statement);
RESET enable_nestloop;
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET enable_material = off;
SET enable_memoize = off;
SELECT count(*) FILTER (WHERE same), count(*) FROM statements, compare(statement);

-- A row that ON CONFLICT DO NOTHING skips is not a write.
CREATE UNIQUE INDEX ON plain (key);
SELECT compare.* FROM (VALUES ('UPDATE @ SET value = 0'), ('DELETE FROM @')) v(action),
	compare($$WITH i AS (INSERT INTO @ VALUES ('1', 1) ON CONFLICT DO NOTHING RETURNING 1) $$
		|| action || $$ WHERE key = (SELECT (count(*) + 1)::text FROM i)$$);

-- Items that an UPDATE deletes by their deadline are still seen too.
ALTER FOREIGN TABLE map ADD expires_at timestamptz;
ALTER TABLE plain ADD expires_at timestamptz;
SELECT changed FROM compare($$UPDATE @ a SET expires_at = '2001-01-01'
	WHERE (SELECT count(*) FROM @ WHERE key <> a.key) = 399$$);

-- A function's write is not the statement's own.  For UPDATE it is a conflict.  DELETE tests its
-- condition again, and gives up if that changes the item each time.
INSERT INTO map VALUES ('300', 1), ('301', 1);
UPDATE map SET value = pm_set(key, 7, map => 'map')::int WHERE key = '300';
DELETE FROM map WHERE key = '300' AND pm_set(key, 8, map => 'map') RETURNING key, value;
DELETE FROM map WHERE key = '301' AND pm_set(key, value + 1, map => 'map');
SELECT key FROM map;

-- A function that reads the map does see the statement's writes, even if it is STABLE.
CREATE FUNCTION items() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM map';
DELETE FROM map RETURNING items(), (SELECT count(*) FROM map);

SET client_min_messages = warning;
DROP SCHEMA own_writes CASCADE;
