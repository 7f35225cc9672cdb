-- The columns of a map, and what changing them does.
\pset null NULL

-- Columns are found by name, in any order.  Only key and value are needed.
CREATE FOREIGN TABLE m (shard integer, size integer, origin text, version bigint, access_count bigint,
	accessed_at timestamptz, updated_at timestamptz, expires_at timestamptz, ttl interval, value text, key text)
	SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('k', '12', map => 'm');

-- Dropping and adding the optional ones keeps the items, and so do new names for the map and its server.
ALTER FOREIGN TABLE m DROP shard, DROP size, DROP origin, DROP version, ADD size integer;
CREATE SCHEMA moved;
BEGIN;
ALTER FOREIGN TABLE m RENAME TO renamed;
ALTER FOREIGN TABLE renamed SET SCHEMA moved;
ALTER SERVER partmap RENAME TO cache;
ALTER FOREIGN DATA WRAPPER partmap RENAME TO cache;
SELECT pm_get('k', 'moved.renamed');
ROLLBACK;

-- Any other column, a wrong type or a missing column is an error at the next use.
ALTER FOREIGN TABLE m ADD colour text;
SELECT pm_get('k', 'm');
\echo :SQLSTATE
ALTER FOREIGN TABLE m RENAME colour TO version;
SELECT pm_get('k', 'm');
\echo :SQLSTATE
ALTER FOREIGN TABLE m DROP version, ALTER key TYPE varchar;
SELECT pm_set('k', 'v', map => 'm');
ALTER FOREIGN TABLE m DROP key;
SELECT pm_count('m');
ALTER FOREIGN TABLE m ADD key text;
ALTER FOREIGN TABLE m RENAME value TO origin;
SELECT pm_get('k', 'm');
\echo :SQLSTATE
ALTER FOREIGN TABLE m RENAME origin TO value;
SELECT pm_set('k', '12', map => 'm');

-- A new type for the value empties the map, so old bytes are never read as the new type.
PREPARE get AS SELECT pm_get('k', 'm'), pm_get_as('k', 0, 'm'), pm_count('m');
EXECUTE get;
BEGIN;
ALTER FOREIGN TABLE m ALTER value TYPE bigint;
EXECUTE get;
SELECT pm_set('k', 34, map => 'm');
SAVEPOINT numbers;
ALTER FOREIGN TABLE m DROP value, ADD value jsonb;
EXECUTE get;
ROLLBACK TO numbers;
EXECUTE get;

-- Unless the change is rolled back.
ROLLBACK;
EXECUTE get;

-- A new modifier is a new type.
ALTER FOREIGN TABLE m ALTER value TYPE varchar(5);
EXECUTE get;
SELECT pm_set('k', '12345', map => 'm');
ALTER TABLE m ALTER value TYPE varchar(2);
EXECUTE get;

-- Within one statement too.
DO $$
BEGIN
	FOR round IN 1..2 LOOP
		RAISE NOTICE '% %', pm_get('k', 'm'), pm_set('k', round, map => 'm');
		ALTER FOREIGN TABLE m ALTER value TYPE numeric;
	END LOOP;
END $$;
EXECUTE get;

-- A new map with an old name is empty.
SELECT 'm'::regclass::oid AS old \gset
DROP FOREIGN TABLE m;
CREATE FOREIGN TABLE m (key text, value numeric) SERVER partmap OPTIONS (size '1MB');
EXECUTE get;
\set VERBOSITY sqlstate
SELECT pm_get('k', :old);

DROP FOREIGN TABLE m;
DROP SCHEMA moved;
