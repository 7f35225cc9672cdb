-- ALTER FOREIGN TABLE changes a map's size, shards and partitioner, and keeps its items.
SELECT pm_reclaim() >= 0 AS swept;
CREATE SCHEMA resizing;
SET search_path = resizing, public;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '4MB', shards '2');
CREATE VIEW shape AS
	SELECT size_bytes / 1024 / 1024 AS mb, shards, items FROM pm_stats WHERE map = 'm'::regclass;
CREATE VIEW segments AS
	SELECT size_bytes / 1024 / 1024 AS mb, retired FROM pm_memory WHERE relid = 'm'::regclass;

-- Small and large values, with and without lifetimes, some of them touched.
SELECT count(pm_set('k' || i, repeat(md5(i::text), CASE WHEN i % 100 = 0 THEN 300 ELSE i % 5 END),
	CASE WHEN i % 2 = 0 THEN interval '1 day' END, 'm'))
FROM generate_series(1, 3000) i;
SELECT count(pm_touch('k' || i, 'm')) FROM generate_series(1, 3000, 3) i;
CREATE VIEW listed AS
	SELECT key, value, ttl, expires_at, updated_at, accessed_at, access_count, version
	FROM pm_items('m');
CREATE TABLE before AS TABLE listed;
CREATE VIEW differences AS
	SELECT count(*) AS differences, pm_verify('m')
	FROM ((TABLE before EXCEPT TABLE listed) UNION ALL (TABLE listed EXCEPT TABLE before)) d;

-- Each item keeps its value, its deadline, its version and its record of use.
ALTER FOREIGN TABLE m OPTIONS (SET size '16MB', SET shards '37');
SELECT * FROM shape, differences;
ALTER FOREIGN TABLE m OPTIONS (SET size '2MB', DROP shards);
SELECT * FROM shape, differences;
ALTER FOREIGN TABLE m OPTIONS (ADD shards '8', ADD partitioner 'xxh64');
SELECT * FROM shape, differences;
SELECT bool_and(shard = pm_hash(key) % 8) AS partitioned_anew FROM pm_items('m');
TABLE segments;

-- A key's version goes on growing, even if the key was absent during the move.
SELECT pm_set('gone', 'x', map => 'm');
SELECT version AS old FROM pm_item('gone', 'm') \gset
SELECT pm_delete('gone', 'm');
ALTER FOREIGN TABLE m OPTIONS (SET shards '3');
SELECT pm_has('gone', 'm'), pm_set('gone', 'y', map => 'm');
SELECT version > :old AS grew, pm_cas('gone', 'z', :old, map => 'm') FROM pm_item('gone', 'm');
SELECT pm_delete('gone', 'm');

-- An expired item is not revived.
SELECT pm_set('brief', 'x', '10 ms', 'm'), pg_sleep(0.05);
ALTER FOREIGN TABLE m OPTIONS (SET size '4MB');
SELECT pm_has('brief', 'm'), * FROM shape, differences;
SELECT evictions, expirations FROM pm_stats WHERE map = 'm'::regclass;

-- Options take effect at commit, so a rolled-back ALTER has lost nothing.
BEGIN;
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB', ADD ttl '10 ms');
SELECT pm_set('during', 'x', map => 'm'), pm_ttl('during', 'm'), mb FROM shape;
ROLLBACK;
SELECT pm_pop('during', 'm');
SELECT * FROM shape, differences;

BEGIN;
ALTER FOREIGN TABLE m OPTIONS (SET size '8MB');
SAVEPOINT s;
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB');
TABLE shape;
ROLLBACK TO s;
TABLE shape;
COMMIT;
SELECT * FROM shape, differences;

-- Nor has a rolled-back DROP, even if the transaction sweeps or commits.
BEGIN;
SET LOCAL client_min_messages = warning;
DROP FOREIGN TABLE m CASCADE;
SELECT pm_reclaim() >= 0 AS swept;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_get('k1', 'm'), pm_set('k1', 'other', map => 'm');
ROLLBACK;
SELECT * FROM shape, differences;
SELECT pm_reclaim();

BEGIN;
SAVEPOINT s;
SET LOCAL client_min_messages = warning;
DROP SCHEMA resizing CASCADE;
ROLLBACK TO s;
SELECT pm_count('m');
COMMIT;
SELECT * FROM shape, differences;

-- A new value type or loader empties the map, but not if it is rolled back.
BEGIN;
ALTER FOREIGN TABLE m ALTER value TYPE bigint;
SELECT pm_count('m'), pm_incr('k1', map => 'm');
SAVEPOINT s;
ALTER FOREIGN TABLE m OPTIONS (ADD loader 'pg_catalog.length');
SELECT pm_count('m'), pm_incr('k1', 5, map => 'm');
ROLLBACK TO s;
SELECT pm_get('k1', 'm');
ROLLBACK;
SELECT * FROM shape, differences;
TABLE segments;

-- What was stored under a type that was rolled back does not return with that type.
BEGIN;
ALTER FOREIGN TABLE m ALTER value TYPE varchar;
SELECT pm_set('a', 'rolled back', map => 'm');
ROLLBACK;
ALTER FOREIGN TABLE m ALTER value TYPE varchar;
TABLE segments;
SELECT pm_count('m'), pm_set('a', 'x', map => 'm');
ALTER FOREIGN TABLE m OPTIONS (ADD loader 'pg_catalog.upper');
SELECT pm_count('m'), pm_set('a', 'x', map => 'm');
ALTER FOREIGN TABLE m OPTIONS (DROP loader);
SELECT pm_count('m'), pm_set('a', 'x', map => 'm');

-- Changing it there and back revives nothing, whichever command does it.
ALTER TABLE m ALTER value TYPE bytea;
ALTER TABLE m ALTER value TYPE varchar;
SELECT pm_count('m'), pm_set('a', 'x', map => 'm');
ALTER FOREIGN TABLE m ALTER value TYPE text;
TABLE segments;

-- Other changes keep the items.
SELECT pm_set('a', 'x', map => 'm');
ALTER FOREIGN TABLE m ADD COLUMN version bigint, OPTIONS (ADD ttl '1 h', ADD sliding 'true');
ALTER FOREIGN TABLE m RENAME TO renamed;
SELECT pm_get('a', 'renamed'), pm_ttl('a', 'renamed');
ALTER FOREIGN TABLE renamed RENAME TO m;

-- A smaller map keeps what fits.  Here that excludes the large value.
SELECT pm_set('large', repeat('x', 1000000), map => 'm');
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB');
SELECT pm_has('large', 'm'), pm_has('a', 'm');
SELECT items, evictions FROM pm_stats WHERE map = 'm'::regclass;

-- A map that shrinks a lot ends up full, and has kept the items that are in use.
CREATE FOREIGN TABLE large (key text, value text) SERVER partmap OPTIONS (size '16MB', shards '1');
SELECT count(pm_set('k' || i, '', map => 'large')) FROM generate_series(1, 200000) i;
SELECT count(pm_get('k' || i, 'large')) FROM generate_series(1, 5000) i;
CREATE VIEW survivors AS
	SELECT used_bytes > 0.9 * size_bytes AS is_full, items + evictions AS accounted,
		(SELECT count(*) > 4900 FROM generate_series(1, 5000) i WHERE pm_has('k' || i, 'large'))
			AS kept_used,
		pm_verify('large')
	FROM pm_stats WHERE map = 'large'::regclass;
ALTER FOREIGN TABLE large OPTIONS (SET size '4MB');
TABLE survivors;

-- A full map that grows loses nothing.
SELECT pm_count('large') AS had \gset
ALTER FOREIGN TABLE large OPTIONS (SET size '5MB', SET shards '3');
SELECT pm_count('large') - :had AS difference, pm_verify('large');

-- Without eviction, a map rather stays as it was.  It warns once, and the next ALTER tries again.
ALTER FOREIGN TABLE m OPTIONS (SET size '4MB', ADD evict 'false');
SELECT count(pm_set('k' || i, repeat('x', 1000), map => 'm')) FROM generate_series(1, 2000) i;
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB');
TABLE shape;
TABLE shape;
TABLE segments;
SELECT count(pm_delete('k' || i, 'm')) FROM generate_series(101, 2000) i;
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB');
SELECT *, pm_verify('m') FROM shape;

SET client_min_messages = warning;
DROP SCHEMA resizing CASCADE;
