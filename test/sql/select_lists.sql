-- Set-returning functions in a select list run once for each input row, whatever stands beside them.
\pset null NULL
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB', shards '2');
SELECT pm_set('k', 'v', map => 'm');

-- The longest set gives the number of rows, and the others are padded with NULL.
SELECT (pm_item('k', 'm')).value, (pm_item('absent', 'm')).value AS absent, (pm_items('m')).key,
	(pm_shard_stats('m')).shard, (partmap_stats('m')).items, unnest('{x,y,z}'::text[]);
SELECT count(*) = 100 AS rows, count(segment) = (SELECT count(*) FROM pm_memory) AS segments
FROM (SELECT partmap_memory() AS segment, generate_series(1, 100)) s;

-- A limit is charged once.
SELECT (pm_rate_limit('u', 10, '1 hour', map => 'm')).remaining, unnest('{x,y}'::text[]);
SELECT (pm_rate_limit('u', 10, '1 hour', map => 'm')).remaining, (pm_item('absent', 'm')).key;
SELECT n, (pm_rate_limit('u', 10, '1 hour', map => 'm')).remaining, generate_series(1, n)
FROM generate_series(1, 2) n;

-- A set as an argument makes a call for each of its rows.
SELECT (pm_rate_limit('u', 10, '1 hour', generate_series(1, 2), 'm')).remaining;

-- A subquery that stops early starts afresh for the next row.
SELECT key, (SELECT (pm_item(key, 'm')).value LIMIT 1),
	(SELECT (pm_rate_limit('for ' || key, 10, '1 hour', map => 'm')).remaining LIMIT 1),
	(SELECT (pm_items('m', key)).key LIMIT 1) AS listed
FROM unnest('{k,k,absent,k}'::text[]) key;

-- A cursor that goes back does not charge again.
BEGIN;
DECLARE back SCROLL CURSOR FOR SELECT remaining FROM pm_rate_limit('u', 10, '1 hour', map => 'm');
FETCH ALL back;
FETCH BACKWARD ALL back;
COMMIT;

-- PostgreSQL stores all the rows of a function in FROM before it returns the first.  The table and
-- the select list stream them.
SELECT count(pm_set(n::text, repeat('x', 100), map => 'm')) FROM generate_series(1, 3000) n;
SET work_mem = '64kB';
SET temp_file_limit = 0;
SELECT key IS NOT NULL AS listed FROM m LIMIT 1;
SELECT (pm_items('m')).key IS NOT NULL AS listed LIMIT 1;
\set VERBOSITY sqlstate
SELECT key IS NOT NULL AS listed FROM pm_items('m') LIMIT 1;

DROP FOREIGN TABLE m;

-- A plain call beside sets of one row runs once, wherever in the plan the select list is.
CREATE FOREIGN TABLE beside (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_incr('n', map => 'beside'), pm_rate_limit('a', 9, '1 day', map => 'beside');
SELECT n FROM (SELECT pm_incr('n', map => 'beside') AS n, pm_item('n', 'beside'),
	pm_rate_limit('a', 9, '1 day', map => 'beside')) AS subquery;
WITH cte AS (SELECT pm_incr('n', map => 'beside'), pm_rate_limit('a', 9, '1 day', map => 'beside'))
TABLE cte UNION ALL SELECT pm_incr('n', map => 'beside'), pm_rate_limit('a', 9, '1 day', map => 'beside');
SELECT pm_get('n', 'beside');
DROP FOREIGN TABLE beside;
