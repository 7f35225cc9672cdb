-- Watching maps: pm_stats, pm_shard_stats, pm_reset_stats and pm_memory.
CREATE SCHEMA watched;
SET search_path = watched, public;
CREATE FOREIGN TABLE pages (key text, value text)
	SERVER partmap OPTIONS (size '4MB', shards '4', partitioner 'crc32');
CREATE VIEW counters AS
	SELECT items, hits, misses, writes, deletes, evictions, expirations
	FROM pm_stats WHERE map = 'pages'::regclass;

-- Before its first write a map has no segment, and shows the size that it will get.
SELECT shards, size_bytes, used_bytes, max_value_bytes > 400000 AS half_a_shard, stats_reset
FROM pm_stats WHERE map = 'pages'::regclass;
SELECT * FROM pm_shard_stats('pages');
SELECT pm_get('a', 'pages');
TABLE counters;
SELECT count(*) FROM pm_memory WHERE relid = 'pages'::regclass;

-- Writes that store count, and refused ones do not.
SELECT pm_set_many('{a,b,c,d}', '{1,2,3,4}'::text[], map => 'pages'),
	pm_add('a', 'x', map => 'pages'), pm_replace('z', 'x', map => 'pages'),
	pm_incr('a', map => 'pages');
TABLE counters;
SELECT size_bytes, retired, datname = current_database() AS here
FROM pm_memory JOIN pg_database d ON d.oid = datid WHERE relid = 'pages'::regclass;

-- Each key that is got is a hit or a miss.  Looking is neither.
SELECT pm_get('a', 'pages'), pm_get_as('z', 0, 'pages'), pm_get_many('{a,b,z}', 'pages');
SELECT pm_has('a', 'pages'), pm_ttl('a', 'pages'), (SELECT count(*) FROM pm_items('pages'));
TABLE counters;

-- A transaction sees its own hits at once, and they outlast its rollback.
BEGIN;
SELECT pm_get('b', 'pages');
SELECT hits FROM counters;
SELECT pm_get('b', 'pages');
ROLLBACK;
SELECT hits FROM counters;

-- Deletes and expirations.
SELECT pm_delete('a', 'pages'), pm_delete('z', 'pages'), pm_pop('b', 'pages');
SELECT pm_set('brief', 'x', '10 ms', 'pages'), pg_sleep(0.05);
SELECT pm_purge('pages');
SELECT pm_clear('pages');
TABLE counters;

-- max_value_bytes is the limit to the byte.
SELECT max_value_bytes AS most FROM pm_stats WHERE map = 'pages'::regclass \gset
SELECT pm_set('big', repeat('x', :most), map => 'pages');
\set VERBOSITY sqlstate
SELECT pm_set('big', repeat('x', :most + 1), map => 'pages');
\set VERBOSITY default

-- A reset zeroes the counters and keeps the items.
SELECT pm_reset_stats('pages');
TABLE counters;
SELECT stats_reset BETWEEN now() - interval '10 min' AND now() AS just_now
FROM pm_stats WHERE map = 'pages'::regclass;
SELECT pm_delete('big', 'pages');

-- In a map that overflows, every key written is either there or evicted.
SELECT count(pm_set('k' || i, repeat('x', 500), map => 'pages')) FROM generate_series(1, 20000) i;
SELECT items + evictions AS accounted, evictions > 0 AS evicts,
	used_bytes BETWEEN size_bytes * 0.8 AND size_bytes AS is_full
FROM pm_stats WHERE map = 'pages'::regclass;

-- The shards add up to the map, and hold the keys that pm_shard says.
SELECT (SELECT (sum(items), sum(used_bytes), sum(evictions))::text FROM pm_shard_stats('pages'))
	= (items, used_bytes, evictions)::text AS add_up
FROM pm_stats WHERE map = 'pages'::regclass;
SELECT shard, items = count AS agrees
FROM pm_shard_stats('pages')
JOIN (SELECT pm_shard(key, 'pages') AS shard, count(*) FROM pm_items('pages') GROUP BY 1) k
	USING (shard)
ORDER BY shard;

-- A resize keeps the map's counters, and what no longer fits counts as evicted.
ALTER FOREIGN TABLE pages OPTIONS (SET size '2MB', SET shards '2');
SELECT shards, size_bytes, writes, deletes, items + evictions AS accounted
FROM pm_stats WHERE map = 'pages'::regclass;

-- A faulty map does not hide the others, and still shows what it holds.
SELECT pm_clear('pages') > 0, pm_set('a', '1', map => 'pages');
CREATE FOREIGN TABLE no_key (value text) SERVER partmap;
ALTER FOREIGN TABLE pages ADD COLUMN colour text;
CREATE FOREIGN DATA WRAPPER regress_other;
CREATE SERVER regress_other FOREIGN DATA WRAPPER regress_other;
CREATE FOREIGN TABLE no_map (key text, value text) SERVER regress_other;
CREATE VIEW ours AS
	SELECT map, shards, size_bytes, items FROM pm_stats JOIN pg_class c ON c.oid = map
	WHERE relnamespace = 'watched'::regnamespace ORDER BY relname;
TABLE ours;
ALTER FOREIGN TABLE pages DROP COLUMN colour;

\set VERBOSITY sqlstate
SELECT * FROM pm_shard_stats('no_key');
SELECT * FROM pm_shard_stats('no_map');
SELECT * FROM pm_shard_stats(NULL);
SELECT pm_reset_stats('no_map');
SELECT pm_reset_stats(NULL);
\set VERBOSITY default

-- A role sees the maps that it may SELECT from.
CREATE ROLE regress_watcher;
GRANT USAGE ON SCHEMA watched TO regress_watcher;
SET ROLE regress_watcher;
SELECT (SELECT count(*) FROM pm_stats) AS maps, (SELECT count(*) FROM pm_memory) AS segments;
SELECT * FROM pm_shard_stats('pages');
RESET ROLE;
GRANT SELECT ON pages TO regress_watcher;
SET ROLE regress_watcher;
SELECT map, items FROM pm_stats;
SELECT relid::regclass, size_bytes FROM pm_memory;
SELECT sum(items) FROM pm_shard_stats('pages');
SELECT pm_reset_stats('pages');
SELECT pm_reclaim();
RESET ROLE;

-- pg_read_all_stats sees all the statistics, and no item.
REVOKE SELECT ON pages FROM regress_watcher;
GRANT pg_read_all_stats TO regress_watcher;
SET ROLE regress_watcher;
SELECT map, items FROM pm_stats WHERE map IN ('pages'::regclass, 'no_key') ORDER BY map;
SELECT size_bytes FROM pm_memory WHERE relid = 'pages'::regclass;
SELECT sum(items) FROM pm_shard_stats('pages');
\set VERBOSITY sqlstate
SELECT pm_get('a', 'pages');
SELECT * FROM pm_items('pages');
SELECT pm_reset_stats('pages');
\set VERBOSITY default
RESET ROLE;

SET client_min_messages = warning;
DROP SCHEMA watched CASCADE;
DROP FOREIGN DATA WRAPPER regress_other CASCADE;
DROP ROLE regress_watcher;
