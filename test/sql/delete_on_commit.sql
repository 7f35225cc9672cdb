-- Deletes that wait for the commit: pm_delete_on_commit.
CREATE SCHEMA later;
SET search_path = later, public;
CREATE FUNCTION load(key text) RETURNS text RETURN 'loaded';
CREATE FOREIGN TABLE m (key text, value text)
	SERVER partmap OPTIONS (size '1MB', loader 'later.load');
CREATE VIEW keys AS SELECT string_agg(key, ' ' ORDER BY key) AS keys FROM pm_items('m');
CREATE PROCEDURE refill() LANGUAGE sql AS $$
	SELECT pm_set(key, 'stored', map => 'm') FROM unnest('{a,b,c,d}'::text[]) key$$;

-- A map without items gets no segment for it.  What cannot be a key gives false.
SELECT pm_delete_on_commit(key, 'm') FROM unnest(ARRAY['a', NULL, '', repeat('k', 4097)]) key;
SELECT count(*) AS segments FROM pm_memory WHERE relid = 'm'::regclass;
SELECT pm_delete_on_commit('a', NULL);

-- The item stays until the commit, even one stored after the call.
BEGIN;
SELECT pm_delete_on_commit('a', 'm');
CALL refill();
TABLE keys;
COMMIT;
TABLE keys;

-- Meanwhile pm_fetch loads that key, and still hits the others.  A rollback deletes nothing.
BEGIN READ ONLY;
SELECT pm_delete_on_commit('b', 'm');
SELECT pm_fetch('b', 'm') AS b, pm_fetch('c', 'm') AS c, pm_get('b', 'm');
ROLLBACK;
SELECT pm_fetch('b', 'm');

-- Savepoints.  Only a and d are asked for outside those that are rolled back.
CALL refill();
BEGIN;
SELECT pm_delete_on_commit('a', 'm');
SAVEPOINT outer_one;
SELECT pm_delete_on_commit('a', 'm'), pm_delete_on_commit('b', 'm');
SAVEPOINT inner_one;
SELECT pm_delete_on_commit('c', 'm'), pm_delete_on_commit('d', 'm');
RELEASE inner_one;
ROLLBACK TO outer_one;
SELECT pm_delete_on_commit('d', 'm');
RELEASE outer_one;
SAVEPOINT last_one;
SELECT pm_delete_on_commit('d', 'm');
ROLLBACK TO last_one;
COMMIT;
TABLE keys;

-- Exception blocks, and transactions that end inside a procedure.
CALL refill();
DO $$
BEGIN
	BEGIN
		PERFORM pm_delete_on_commit('a', 'm');
		RAISE 'undo';
	EXCEPTION WHEN raise_exception THEN
		PERFORM pm_delete_on_commit('b', 'm');
	END;
	COMMIT;
	RAISE NOTICE 'after COMMIT: %', (TABLE keys);
	PERFORM pm_delete_on_commit('c', 'm');
	ROLLBACK;
	RAISE NOTICE 'after ROLLBACK: %', (TABLE keys);
	PERFORM pm_delete_on_commit('d', 'm');
END$$;
TABLE keys;

-- Up to 10,000 keys or 1MB of them are remembered; more become a clear.
CALL refill();
SELECT count(pm_delete_on_commit((n % 10000)::text, 'm')) FROM generate_series(1, 30000) n;
SELECT count(pm_delete_on_commit(lpad(n::text, 4096), 'm')) FROM generate_series(1, 256) n;
TABLE keys;
SELECT count(pm_delete_on_commit(n::text, 'm')) FROM generate_series(1, 10001) n;
TABLE keys;
CALL refill();
SELECT count(pm_delete_on_commit(lpad(n::text, 4096), 'm')) FROM generate_series(1, 257) n;
TABLE keys;

-- If the clear is rolled back, the keys from before it still count.
CALL refill();
BEGIN;
SELECT pm_delete_on_commit('a', 'm');
SAVEPOINT many;
SELECT count(pm_delete_on_commit(n::text, 'm')) FROM generate_series(1, 20000) n;
SELECT pm_fetch('b', 'm');
ROLLBACK TO many;
SELECT pm_fetch('b', 'm');
COMMIT;
TABLE keys;

-- PREPARE TRANSACTION is refused, which rolls back.
BEGIN;
SELECT pm_delete_on_commit('b', 'm');
PREPARE TRANSACTION 'regress_later';
\echo :SQLSTATE
SELECT pm_fetch('b', 'm');

-- So is a call from a parallel query.
CREATE FUNCTION mislabelled(key text) RETURNS boolean PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
	RETURN public.pm_delete_on_commit(key, 'later.m');
END$$;
CREATE TABLE doomed WITH (parallel_workers = 2) AS SELECT 'b' AS key FROM generate_series(1, 2000);
SET parallel_setup_cost = 0;
\set VERBOSITY terse
SELECT count(*) FROM doomed WHERE mislabelled(key);
\set VERBOSITY default
RESET parallel_setup_cost;

-- DDL in the same transaction: a resize and a new name, a faulty column, a drop.
BEGIN;
SELECT pm_delete_on_commit('b', 'm');
ALTER FOREIGN TABLE m OPTIONS (SET size '2MB', ADD shards '7');
ALTER FOREIGN TABLE m RENAME TO renamed;
COMMIT;
TABLE keys;
BEGIN;
SELECT pm_delete_on_commit('c', 'renamed');
ALTER FOREIGN TABLE renamed ADD COLUMN odd text;
COMMIT;
SELECT pm_fetch('c', 'renamed'), pm_verify('renamed');
BEGIN;
SELECT pm_delete_on_commit('c', 'renamed');
SET LOCAL client_min_messages = warning;
DROP SCHEMA later CASCADE;
COMMIT;
