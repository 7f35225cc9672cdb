-- pm_try_set and pm_try_add return false where pm_set and pm_add would abort the transaction.
\i test/lib/attempt.sql
\pset null NULL
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB', ttl '1 day');
CREATE FOREIGN TABLE numbers (key text, value integer) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE documents (key text, value jsonb) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE tight (key text, value text) SERVER partmap OPTIONS (size '1MB', evict 'false');
CREATE TEMP TABLE orders (id int);
CREATE TEMP TABLE packed AS SELECT repeat('x', 20000000) AS compressed;

-- What can be stored is stored as usual.
SELECT pm_try_set('a', 1, map => 'm'), pm_try_set('a', 2, '1 hour', 'm'), pm_try_add('a', 3, map => 'm'),
	pm_try_add('b', 4, map => 'm');
SELECT key, value, ttl FROM pm_items('m') ORDER BY key;

BEGIN;
INSERT INTO orders VALUES (1);

-- An impossible key.
SELECT pm_try_set(key, 1, map => 'm'), pm_try_add(key, 1, map => 'm'), pm_count('m')
FROM unnest(ARRAY[NULL, '', repeat('k', 4097)]) key;

-- A ttl out of range.  pm_try_add leaves the old item, and pm_try_set deletes it.
SELECT ttl, pm_set('a', 'old', map => 'm'), pm_try_add('a', 'new', ttl, 'm'), pm_get('a', 'm'),
	pm_try_set('a', 'new', ttl, 'm'), pm_get('a', 'm'), pm_try_add('a', 'new', ttl, 'm'), pm_get('a', 'm')
FROM unnest('{0,-1 s,1 day -25 hours,101 years,100 years}'::interval[]) ttl;

-- A value that is too large: by one byte, compressed in a table, or only once it is converted.
SELECT extra, pm_set('a', 'old', map => 'm'), pm_try_set('a', repeat('x', max_value_bytes::int + extra), map => 'm'),
	pm_has('a', 'm')
FROM pm_stats, generate_series(0, 1) extra WHERE map = 'm'::regclass;
SELECT pm_set('a', 'old', map => 'm'), pm_try_add('c', compressed, map => 'm'), pm_try_set('a', compressed, map => 'm'),
	pm_has('a', 'm'), pm_try_set('a', compressed, map => 'documents')
FROM packed;
SELECT pm_set('a', '[]', map => 'documents'),
	pm_try_set('a', '[' || repeat('1,', 100000) || '1]', map => 'documents'), pm_has('a', 'documents');

-- A full map.
SELECT pm_set('a', 'old', map => 'tight');
SELECT count(*) FILTER (WHERE stored) BETWEEN 500 AND 1100 AS filled, count(*) FILTER (WHERE stored) + 1 = pm_count('tight') AS counted
FROM (SELECT pm_try_set(n::text, repeat('x', 1000), map => 'tight') AS stored FROM generate_series(1, 2000) n) s;
SELECT pm_try_add('c', repeat('x', 100000), map => 'tight'), pm_try_set('a', repeat('x', 100000), map => 'tight'),
	pm_has('a', 'tight'), pm_verify('tight');

-- A map that cannot get its memory.
CREATE FOREIGN TABLE vast (key text, value text) SERVER partmap OPTIONS (size '1TB');
SELECT pm_try_set('a', 1, map => 'vast'), pm_try_add('a', 1, map => 'vast'), pm_has('a', 'vast');
SELECT count(*) AS locks_left FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory';
COMMIT;
TABLE orders;
SELECT left(pg_temp.attempt($$SELECT pm_set('a', 1, map => 'vast')$$), 5) AS pm_set;

-- It gets it as soon as it can, also in a read-only transaction.
ALTER FOREIGN TABLE vast OPTIONS (SET size '1MB');
BEGIN READ ONLY;
SELECT pm_try_set('a', 1, map => 'vast');
ROLLBACK;
SELECT pm_get('a', 'vast');

-- Mistakes in the program are still errors, and change nothing.
SELECT pm_set('a', 1, map => 'numbers');
SELECT pg_temp.attempt($$SELECT pm_try_set('a', 'one', map => 'numbers')$$),
	pg_temp.attempt($$SELECT pm_try_set('a', NULL, map => 'numbers')$$), pm_get('a', 'numbers');

DROP FOREIGN TABLE m, numbers, documents, tight, vast;
