-- Many keys in one call: pm_set_many, pm_get_many and pm_delete_many.
\i test/lib/attempt.sql
\pset null NULL
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '16MB');
CREATE FOREIGN TABLE numbers (key text, value integer) SERVER partmap OPTIONS (size '1MB');

-- The last of a key's values wins.  The result counts pairs.
SELECT pm_set_many('{a,b,c,a}', '{1,"",3,4}', '1 hour', 'm'), pm_count('m');
SELECT key, value, ttl FROM pm_items('m') ORDER BY key;

-- Values come in the order of the keys, with NULL for each miss.
SELECT pm_get_many('{c,absent,a,b,a}', 'm');
SELECT pm_get_many(ARRAY[NULL, '', repeat('x', 4097), 'a'], 'm') AS impossible_keys;
SELECT pm_get_many('{}', 'm') = '{}' AS empty, pm_get_many('{a,c}', 'm') = '{4,3}' AS all_hits;
SELECT pm_set_many('{}', '{}', map => 'm'), pm_delete_many('{}', 'm');

-- The result has the shape of the keys.  Pairs are matched in storage order, whatever the shapes.
SELECT pm_get_many('[5:6][-1:0]={{a,x},{c,a}}', 'm'), pm_get_many('{{{{{{a,c}}}}}}', 'm');
SELECT pm_set_many('{{p,q},{r,s}}', '[0:3]={1,2,3,4}'::bigint[], map => 'numbers');
SELECT pm_get_many('{p,q,r,s,t}', 'numbers');

-- A key that is named twice is deleted once.
SELECT pm_delete_many(ARRAY['p', 'p', 'absent', NULL, '', 'q'], 'numbers'), pm_count('numbers');

-- Every pair is checked before any is stored.
SELECT pm_set_many('{new,other}', '{1}', map => 'numbers');
SELECT arguments, pg_temp.attempt(format('SELECT pm_set_many(%s, map => ''numbers'')', arguments))
FROM unnest(ARRAY[$$'{new}', '{1,2}'$$, $$'{new,NULL}', '{1,2}'$$, $$'{new,""}', '{1,2}'$$,
	$$ARRAY['new', repeat('x', 4097)], '{1,2}'$$, $$'{new,b}', '{1,NULL}'$$, $$'{new,b}', '{1,two}'$$,
	$$'{new,b}', '{1,2}', '0'$$]) arguments;
SELECT pg_temp.attempt($$SELECT pm_set_many('{new,big}', ARRAY['v', repeat('x', 2000000)], map => 'm')$$);
SELECT pg_temp.attempt($$SELECT pm_set_many(array_fill('new'::text, '{300}') || ''::text,
	array_fill('v'::text, '{301}'), map => 'm')$$) AS bad_key_far_back;
SELECT pg_temp.attempt($$SELECT pm_set_many('{new,b}', ARRAY['v', NULL], map => 'm')$$) AS null_text;
SELECT pm_has('new', 'numbers'), pm_has('new', 'm');

-- Any number of keys, with values of any size, gives what single calls give.
SELECT pm_set_many(array_agg('k' || n), array_agg(repeat('v', n % 7 * (n % 300))), map => 'm')
FROM generate_series(1, 1500, 3) n;
SELECT bool_and(pm_get_many(keys, 'm') = ARRAY(SELECT pm_get(key, 'm') FROM unnest(keys) key)) AS same
FROM (SELECT ARRAY(SELECT 'k' || n FROM generate_series(1, last) n) AS keys
	FROM unnest(ARRAY(SELECT generate_series(1, 70)) || '{1023,1024,1025,1500}'::int[]) last) batches;

-- Keys repeat within and between groups, and shards are few or many.
CREATE FOREIGN TABLE one (key text, value text) SERVER partmap OPTIONS (size '16MB', shards '1');
CREATE FOREIGN TABLE many (key text, value text) SERVER partmap OPTIONS (size '16MB', shards '200');
CREATE TEMP TABLE pairs AS
	SELECT n, 'r' || n * n % 211 AS key, rpad(n::text, 4 + n % 5 * (n % 200)) AS value
	FROM generate_series(1, 1000) n;
SELECT map, pm_set_many(array_agg(key ORDER BY n), array_agg(value ORDER BY n), map => map)
FROM pairs, unnest('{one,m,many}'::regclass[]) map GROUP BY map ORDER BY map;
SELECT map, bool_and(pm_get(key, map) IS NOT DISTINCT FROM value) AS last_wins, pm_verify(map)
FROM (SELECT DISTINCT ON (key) * FROM pairs ORDER BY key, n DESC) last,
	unnest('{one,m,many}'::regclass[]) map
GROUP BY map ORDER BY map;
DROP FOREIGN TABLE one, many;

-- A map that fills up has the pairs before the one that found no room, and no others.
CREATE FOREIGN TABLE small (key text, value text) SERVER partmap
	OPTIONS (size '1MB', shards '8', evict 'false');
SELECT pg_temp.attempt($$SELECT pm_set_many(array_agg(n::text), array_agg(repeat('v', 100)), map => 'small')
	FROM generate_series(1, 20000) n$$);
SELECT count(*) > 5000 AS filled, count(*) = max(key::integer) AS no_gap FROM small;
DROP FOREIGN TABLE small;

-- Arrays may come compressed from a table.
CREATE TEMP TABLE packed AS
	SELECT array_agg('key ' || n) AS keys, array_agg(n) AS vals FROM generate_series(1, 100000) n;
SELECT pg_column_compression(keys) IS NOT NULL AS compressed, pm_set_many(keys, vals, map => 'm'),
	pm_get_many(keys, 'm') = vals::text[] AS same, pm_delete_many(keys, 'm')
FROM packed;
UPDATE packed SET keys = ARRAY[repeat('k', 4096), repeat('l', 4096)];
SELECT pm_set_many(keys, keys, map => 'm'), pm_get_many(keys, 'm') = keys AS longest_keys FROM packed;

-- Or be PL/pgSQL's variables, which the calls leave as they are.
DO $$
DECLARE
	keys text[] := '{}';
BEGIN
	keys[1] := 'x';
	keys[2] := 'y';
	RAISE NOTICE '% % % %', pm_set_many(keys, keys, map => 'm'), pm_get_many(keys, 'm'),
		pm_delete_many(keys, 'm'), keys;
END $$;

-- A million NULLs are a million misses.
SELECT cardinality(vals), array_remove(vals, NULL) AS hits
FROM pm_get_many(array_fill(NULL::text, '{1000000}') || '{a}', 'm') vals;

DROP FOREIGN TABLE m, numbers;
