-- Maps in parallel plans, in read-only transactions, and beside TOAST and multibyte text.
CREATE SCHEMA inside;
SET search_path = inside, public;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '8MB', shards '4');
CREATE FOREIGN TABLE calls (key text, value bigint) SERVER partmap OPTIONS (size '1MB');
CREATE TABLE numbers WITH (parallel_workers = 2) AS SELECT i FROM generate_series(1, 20000) i;
SELECT count(pm_set('k' || i, i, map => 'm')) FROM numbers WHERE i % 2 = 0;

-- The workers alone run this plan.  They are the first to write to "calls".
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET parallel_leader_participation = off;
SET max_parallel_workers_per_gather = 2;
CREATE VIEW sums AS
	SELECT sum(pm_get('k' || i, 'm')::bigint) AS got, count(pm_set((i % 1000)::text, i, map => 'calls')) AS written
	FROM numbers;
EXPLAIN (COSTS OFF) TABLE sums;
TABLE sums;
SELECT pm_clear('calls'), hits, misses FROM pm_stats WHERE map = 'm'::regclass;
SELECT count(*) AS segments FROM pm_memory WHERE relid = 'calls'::regclass;

-- The workers use a map whose resize is due, or whose ALTER is not yet committed.
ALTER FOREIGN TABLE m OPTIONS (SET shards '5');
TABLE sums;
SELECT pm_clear('calls'), shards FROM pm_stats WHERE map = 'm'::regclass;
BEGIN;
ALTER FOREIGN TABLE m ALTER value TYPE bigint;
TABLE sums;
ROLLBACK;
SELECT pm_clear('calls');

SET max_parallel_workers_per_gather = 0;
TABLE sums;

-- A write needs no transaction ID, so a read-only transaction may make one.
BEGIN READ ONLY;
SELECT pm_set('a', 'read only', map => 'm'), pm_incr('b', map => 'm'), pm_delete('k2', 'm');
SELECT pg_current_xact_id_if_assigned() IS NULL AS no_xid;
ROLLBACK;
SELECT pm_get_many('{a,b,k2}', 'm');

-- A map holds the value itself, not a pointer into a table.
CREATE TABLE toasted (compressed text, external text);
ALTER TABLE toasted ALTER external SET STORAGE EXTERNAL;
INSERT INTO toasted VALUES (repeat('squeezed ', 50000), repeat('set aside ', 50000));
SELECT pm_set('compressed', compressed, map => 'm'), pm_set('external', external, map => 'm'),
	pg_relation_size((SELECT reltoastrelid FROM pg_class WHERE oid = 'toasted'::regclass)) > 500000
		AS out_of_line
FROM toasted;
DROP TABLE toasted;
SELECT pm_get('compressed', 'm') = repeat('squeezed ', 50000) AS compressed,
	pm_get('external', 'm') = repeat('set aside ', 50000) AS external;

-- The limit on a key counts bytes, and a longer key is never cut to fit.
SELECT pm_set(repeat('é', 2048), 'fits', map => 'm');
\set VERBOSITY sqlstate
SELECT pm_set(repeat('é', 2048) || 'x', 'too long', map => 'm');
SELECT pm_set('x' || repeat('é', 2048), 'too long', map => 'm');
\set VERBOSITY default
SELECT pm_get(repeat('é', 2048), 'm'), pm_get(repeat('é', 2048) || 'x', 'm');
SELECT count(*) FROM pm_items('m', 'x');

SET client_min_messages = warning;
DROP SCHEMA inside CASCADE;
