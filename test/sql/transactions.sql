-- Calls take effect at once, whatever becomes of the transaction.
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');

-- They work in a read-only transaction, take no transaction ID, and leave no lock behind.
BEGIN READ ONLY;
SELECT pm_set('kept', 'v', map => 'm'), pm_set('deleted', 'v', map => 'm'), pm_incr('n', map => 'm');
SAVEPOINT before;
SELECT pm_delete('deleted', 'm'), pm_incr('n', map => 'm');
ROLLBACK TO before;
SELECT pg_current_xact_id_if_assigned() IS NULL AS no_xid;
SELECT locktype FROM pg_locks WHERE pid = pg_backend_pid() AND relation IS DISTINCT FROM 'pg_locks'::regclass;
ROLLBACK;

-- Neither rollback undid anything.
SELECT key, value FROM pm_items('m') ORDER BY key;

-- A statement that fails keeps its earlier rows.
SELECT pm_set('row ' || n, 6 / (3 - n), map => 'm') FROM generate_series(1, 5) n;
SELECT key, value FROM pm_items('m', 'row') ORDER BY key;

-- A procedure may commit and roll back in the middle of a listing.
DO $$
DECLARE
	item pm_entry;
BEGIN
	FOR item IN SELECT * FROM pm_items('m', 'row') LOOP
		PERFORM pm_incr('n', item.value::int, map => 'm');
		COMMIT;
		PERFORM pm_incr('n', 100, map => 'm');
		ROLLBACK;
	END LOOP;
END $$;
SELECT pm_get('n', 'm');

-- A map can be used in the transaction that creates it.
BEGIN;
CREATE FOREIGN TABLE fresh (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('k', 'v', map => 'fresh');
COMMIT;
SELECT pm_get('k', 'fresh');

DROP FOREIGN TABLE m, fresh;
