-- Reading a map with SELECT.
CREATE SCHEMA reading;
SET search_path = reading, public;
SET jit = off;
CREATE FOREIGN TABLE fruit (key text, value integer) SERVER partmap OPTIONS (size '4MB');

-- How a query reads each of its maps, and how many rows the planner expects of it.
CREATE FUNCTION access(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
	RETURN (SELECT string_agg(format('%s (%s)', scan->>'Map Access', scan->'Plan Rows'), ', ')
		FROM jsonb_path_query(plan, 'strict $.** ? (exists(@."Map Access"))') scan);
END $$;

-- The same for a condition on fruit, with the keys that it finds.
CREATE FUNCTION find(condition text, OUT access text, OUT keys text) LANGUAGE plpgsql AS $$
BEGIN
	access := regexp_replace(access('SELECT * FROM fruit WHERE ' || condition), ' \(.*', '');
	EXECUTE 'SELECT string_agg(key, '' '' ORDER BY key) FROM fruit WHERE ' || condition INTO keys;
END $$;

-- Reading makes no segment.
TABLE fruit;
SELECT * FROM fruit WHERE key = 'apple';
SELECT count(*) FROM pm_memory WHERE relid = 'fruit'::regclass;

SELECT pm_set_many('{apple,pear,plum,Plum}', '{1,2,3,4}'::int[], map => 'fruit');
SELECT * FROM fruit ORDER BY value;
SELECT f, tableoid::regclass FROM fruit f WHERE key = 'pear';
EXPLAIN (COSTS OFF) SELECT * FROM fruit WHERE key = 'pear';
EXPLAIN (COSTS OFF) SELECT * FROM fruit WHERE value = 2;

-- Conditions that name their keys are lookups.  A key named twice has one row.
SELECT condition, found.* FROM (VALUES
	($$key = 'pear'$$),
	($$'pear' = key$$),
	($$key = 'pear' AND value = 1$$),
	($$key IN ('pear', 'fig', 'apple', 'pear', NULL, '')$$),
	($$key = ANY ('{{pear,plum},{plum,NULL}}')$$),
	($$key = ANY ('{}')$$),
	($$key = ANY ((SELECT NULL::text[])::text[])$$),
	($$key = ANY (ARRAY(SELECT unnest('{plum,fig,plum}'::text[])))$$),
	($$key = 'pear' OR key IN ('plum', 'pear')$$),
	($$(key, value) IN (('pear', 2), ('plum', 9))$$),
	($$key = (SELECT 'plum')$$),
	($$key = (SELECT NULL::text)$$),
	($$key = repeat('x', 5000)$$),
	($$key = 'pear'::varchar$$),
	($$key::varchar = ANY ('{pear}'::varchar[])$$),
	($$key = 'pear'::char(9)$$),
	($$key = 'pear'::name$$),
	($$key COLLATE "C" = 'plum'$$),
	($$key = 'pear' || left(current_user, 0)$$)
) v(condition), find(condition) found;

-- The others read the whole map.
SELECT condition, found.* FROM (VALUES
	($$key LIKE 'p%'$$),
	($$key NOT IN ('pear', 'plum')$$),
	($$key = ALL ('{}')$$),
	($$key = 'pear' OR value = 1$$),
	($$key = lower(key)$$),
	($$key::varchar(2) = 'pl'$$),
	($$key::bpchar = 'pear '::bpchar$$),
	($$key::name = 'pear'$$)
) v(condition), find(condition) found;

-- So does a volatile one, which runs for each item.  A subquery around it runs once.
CREATE SEQUENCE calls;
SELECT * FROM find($$key = 'pear' || left(nextval('calls')::text, 0)$$);
SELECT currval('calls');
SELECT * FROM find($$key = (SELECT 'pear' || left(nextval('calls')::text, 0))$$);
SELECT currval('calls');

-- A subquery that gives a join's key runs once for each row, as it does for an index.
CREATE FOREIGN TABLE numbered (key text, value integer) SERVER partmap OPTIONS (size '1MB');
CREATE TABLE indexed (key text PRIMARY KEY, value integer);
INSERT INTO indexed SELECT 'k' || i, i FROM generate_series(1, 9) i;
INSERT INTO numbered TABLE indexed;
CREATE FUNCTION joined(name text, condition text, OUT keys text) LANGUAGE plpgsql
SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off AS $$
BEGIN
	PERFORM setval('calls', 1, false);
	EXECUTE format($q$SELECT string_agg(key, ' ' ORDER BY key) FROM generate_series(1, 3) g JOIN %I ON %s$q$,
		name, replace(condition, '@', $q$(SELECT 'k' || nextval('calls') WHERE g = g)$q$)) INTO keys;
END $$;
SELECT condition, joined('numbered', condition) AS map, joined('indexed', condition) AS table
FROM (VALUES ('key = @'), ('key = @ AND value > 1'), ('key = @ OR key = lower(@)'),
	('key = ANY (ARRAY[@])')) v(condition);
SELECT setval('calls', 1, false);
SELECT count(*) FROM generate_series(1, 3) g JOIN numbered ON key = (SELECT 'k' || nextval('calls') WHERE g = g);

-- If the condition has to be tested again on each item, such a subquery rules a lookup out.
SELECT access($$SELECT FROM generate_series(1, 3) g
	JOIN numbered ON key = (SELECT 'k' || g) AND value = g OR key = 'k9'$$) ~ 'full scan' AS scans;

-- Parameters, in a plan that is made once.
SET plan_cache_mode = force_generic_plan;
PREPARE one(varchar) AS SELECT * FROM fruit WHERE key = $1;
PREPARE many(text[]) AS SELECT * FROM fruit WHERE key = ANY ($1) ORDER BY value;
SELECT access($$EXECUTE one('')$$), access($$EXECUTE many('{}')$$);
EXECUTE one('pear');
EXECUTE one('plum');
EXECUTE one(NULL);
EXECUTE many('{plum,apple,plum}');
RESET plan_cache_mode;

-- Joins look up a key for each row of the other side, whatever that key is like.
CREATE DOMAIN label AS varchar;
CREATE DOMAIN labels AS label[];
CREATE TABLE orders (id integer, item label, other text, items labels);
INSERT INTO orders VALUES (1, 'pear', 'apple', '{pear,plum}'), (2, 'fig', 'plum', '{}'),
	(3, 'pear', 'pear', NULL), (4, NULL, NULL, '{NULL}'), (5, repeat('x', 100000), '', '{Plum}');
CREATE FUNCTION pairs(joined text, OUT access text, OUT pairs text) LANGUAGE plpgsql AS $$
BEGIN
	access := access('SELECT id, value FROM orders ' || joined);
	EXECUTE 'SELECT string_agg(concat(id, '':'', value), '' '' ORDER BY id, value) FROM orders '
		|| joined INTO pairs;
END $$;
SELECT joined, pairs.* FROM (VALUES
	('JOIN fruit ON key = item'),
	('LEFT JOIN fruit ON key = item'),
	('LEFT JOIN fruit ON key = other AND value = id'),
	('JOIN fruit ON key IN (item, other)'),
	('JOIN fruit ON key = ANY (items)'),
	(', LATERAL (SELECT * FROM fruit WHERE key = item OFFSET 0) f'),
	('LEFT JOIN LATERAL (SELECT key, id * 10 AS value FROM fruit) f ON key = item'),
	('JOIN (TABLE fruit UNION ALL TABLE fruit) f ON key = other'),
	('JOIN fruit ON value = id AND id < 3')
) v(joined), pairs(joined);
SELECT id, (SELECT value FROM fruit WHERE key = item) FROM orders
WHERE NOT EXISTS (SELECT FROM fruit WHERE key = other AND value > 2);

-- A full scan starts again for each row of a correlated subquery, also after an early end.
SELECT id, (SELECT sum(value) FROM fruit WHERE value >= id),
	(SELECT count(*) FROM (SELECT FROM fruit WHERE value >= id LIMIT 2) f)
FROM orders;

-- Only live items show, and looking is neither a hit nor a touch.
CREATE FOREIGN TABLE idle (key text, value text, access_count bigint)
	SERVER partmap OPTIONS (size '1MB', sliding 'true');
SELECT pm_set('kept', 'x', '1 hour', 'idle'), pm_set('gone', 'x', '10 ms', 'idle');
SELECT pg_sleep(0.05);
TABLE idle;
SELECT * FROM idle WHERE key IN ('kept', 'gone');
SELECT hits, misses FROM pm_stats WHERE map = 'idle'::regclass;

-- Nor does a join save an item from eviction, as pm_get() does.
CREATE FOREIGN TABLE small (key text, value text) SERVER partmap OPTIONS (size '1MB', shards '1');
INSERT INTO small VALUES ('joined', 'x'), ('got', 'x'), ('long', repeat('x', 9000));
SELECT pm_set('gone', 'x', '10 ms', 'small'), pg_sleep(0.05);
SELECT k, length(value) FROM unnest('{joined,long,gone,absent,NULL,joined}'::text[]) k
LEFT JOIN small ON key = k;
SELECT pm_get('got', 'small');
INSERT INTO small SELECT i, repeat('x', 1000) FROM generate_series(1, 1500) i;
SELECT key FROM small WHERE key IN ('joined', 'got');

-- Columns go by name, and show what pm_item() shows.
CREATE FOREIGN TABLE mixed (
	shard integer, junk text, size integer, origin text, value text, version bigint,
	access_count bigint, accessed_at timestamptz, key text, updated_at timestamptz,
	expires_at timestamptz, ttl interval
) SERVER partmap OPTIONS (size '1MB', shards '4');
TABLE mixed;
ALTER FOREIGN TABLE mixed DROP junk;
SELECT pm_set('a', 'one', '1 day', 'mixed'), pm_touch('a', 'mixed');
SELECT key, value, ttl, access_count, size, to_jsonb(m) = to_jsonb(i) AS same
FROM mixed m JOIN pm_item('a', 'mixed') i USING (key, value, ttl, access_count, size);

-- Values have the column's type.
CREATE TYPE pair AS (amount numeric, day date);
CREATE FOREIGN TABLE pairs (key text, value pair) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('a', '(1.50,2024-02-01)'::pair, map => 'pairs');
SELECT (value).amount, (value).day - '2024-01-01' AS days FROM pairs;

-- FOR UPDATE is accepted and locks no item.  Cursors scroll, and outlast their transaction.
BEGIN;
SELECT id, value FROM orders JOIN fruit ON key = other ORDER BY id FOR UPDATE;
DECLARE scrolling SCROLL CURSOR FOR SELECT * FROM fruit WHERE key IN ('apple', 'fig');
DECLARE held CURSOR WITH HOLD FOR SELECT 1 AS one FROM fruit;
FETCH ALL scrolling;
FETCH PRIOR scrolling;
FETCH 1 held;
COMMIT;
FETCH ALL held;
CLOSE held;

-- An open cursor never reads a value as another type.
BEGIN;
CREATE FOREIGN TABLE swapped (key text, value text, size integer) SERVER partmap;
DECLARE renamed CURSOR FOR TABLE swapped;
ALTER FOREIGN TABLE swapped RENAME value TO origin;
ALTER FOREIGN TABLE swapped RENAME size TO value;
FETCH renamed;
ROLLBACK;

-- Estimates follow the map's count.  ANALYZE adds the spread of the values.
TRUNCATE fruit;
INSERT INTO fruit SELECT i, i % 4 FROM generate_series(1, 2000) i;
SELECT access('TABLE fruit'), access($$SELECT * FROM fruit WHERE key IN ('1', '2', '3')$$);
ANALYZE fruit;
SELECT attname, n_distinct FROM pg_stats WHERE schemaname = 'reading' AND tablename = 'fruit'
ORDER BY 1;
SELECT access('SELECT * FROM fruit WHERE value = 1');
SET default_statistics_target = 1;
ANALYZE fruit;
SELECT reltuples FROM pg_class WHERE oid = 'fruit'::regclass;
RESET default_statistics_target;

-- Parallel workers look keys up too.
CREATE TABLE wanted AS SELECT i::text AS item FROM generate_series(1001, 4000) i;
ANALYZE wanted;
SET parallel_setup_cost = 0;
SET min_parallel_table_scan_size = 0;
EXPLAIN (COSTS OFF) SELECT sum(value) FROM wanted JOIN fruit ON key IN (item, item || '.');
SELECT sum(value) FROM wanted JOIN fruit ON key IN (item, item || '.');

SET client_min_messages = warning;
DROP SCHEMA reading CASCADE;
