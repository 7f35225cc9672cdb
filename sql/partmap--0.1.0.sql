\echo Use "CREATE EXTENSION partmap" to load this file. \quit

-- Maps

CREATE FUNCTION partmap_validator(text[], oid)
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;
COMMENT ON FUNCTION partmap_validator(text[], oid) IS 'checks the options of a map';

CREATE FUNCTION partmap_handler()
RETURNS fdw_handler
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;
COMMENT ON FUNCTION partmap_handler() IS 'lets SQL statements read and write maps';

CREATE FOREIGN DATA WRAPPER partmap HANDLER partmap_handler VALIDATOR partmap_validator;
COMMENT ON FOREIGN DATA WRAPPER partmap IS 'key/value maps in shared memory';

CREATE SERVER partmap FOREIGN DATA WRAPPER partmap;
COMMENT ON SERVER partmap IS 'every foreign table on this server is a map';

CREATE FOREIGN TABLE pm_default (
	key text,
	value text,
	ttl interval,
	expires_at timestamptz,
	updated_at timestamptz,
	accessed_at timestamptz,
	access_count bigint,
	version bigint,
	origin text,
	size integer,
	shard integer
) SERVER partmap;
COMMENT ON FOREIGN TABLE pm_default IS 'the map that functions use unless they are given another';

CREATE TYPE pm_entry AS (
	key text,
	value text,
	ttl interval,
	expires_at timestamptz,
	updated_at timestamptz,
	accessed_at timestamptz,
	access_count bigint,
	version bigint,
	origin text,
	size integer,
	shard integer
);
COMMENT ON TYPE pm_entry IS 'an item with all that is known of it';

-- Writing

CREATE FUNCTION pm_set(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_set(text, anycompatible, interval, regclass) IS 'stores an item';

CREATE FUNCTION pm_add(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_add(text, anycompatible, interval, regclass)
IS 'stores an item if the key is absent';

CREATE FUNCTION pm_replace(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_replace(text, anycompatible, interval, regclass)
IS 'stores an item if the key is present';

CREATE FUNCTION pm_cas(
	key text, value anycompatible, version bigint, ttl interval DEFAULT NULL,
	map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_cas(text, anycompatible, bigint, interval, regclass)
IS 'stores an item if the present one has this version';

CREATE FUNCTION pm_set_many(
	keys text[], vals anycompatiblearray, ttl interval DEFAULT NULL,
	map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_set_many(text[], anycompatiblearray, interval, regclass)
IS 'stores an item for each key and value';

CREATE FUNCTION pm_incr(
	key text, delta bigint DEFAULT 1, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_incr(text, bigint, interval, regclass)
IS 'adds to a counter and returns its new value';

CREATE FUNCTION pm_rate_limit(
	key text, max_count integer, per interval, cost integer DEFAULT 1,
	map regclass DEFAULT 'pm_default')
RETURNS TABLE (allowed boolean, remaining integer, retry_after interval)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION pm_rate_limit(text, integer, interval, integer, regclass)
IS 'charges a limit of max_count per period, if it allows';

-- Reading

CREATE FUNCTION pm_get(key text, map regclass DEFAULT 'pm_default')
RETURNS text
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_get(text, regclass) IS 'a value as text, or NULL';

CREATE FUNCTION pm_get_as(key text, fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatible
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_get_as(text, anycompatible, regclass)
IS 'a value as the type of the fallback, or the fallback';

CREATE FUNCTION pm_get_many(keys text[], map regclass DEFAULT 'pm_default')
RETURNS text[]
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_get_many(text[], regclass)
IS 'the values of many keys, with NULL for each miss';

CREATE FUNCTION pm_has(key text, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_has(text, regclass) IS 'whether a key is present';

CREATE FUNCTION pm_count(map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_count(regclass)
IS 'the number of items, with expired ones that are not yet reclaimed';

CREATE FUNCTION pm_item(key text, map regclass DEFAULT 'pm_default')
RETURNS SETOF pm_entry
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION pm_item(text, regclass) IS 'one item with its metadata';

CREATE FUNCTION pm_items(map regclass DEFAULT 'pm_default', prefix text DEFAULT '')
RETURNS SETOF pm_entry
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_items(regclass, text) IS 'the items whose keys start with a prefix';

-- Deleting

CREATE FUNCTION pm_delete(key text, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_delete(text, regclass) IS 'deletes an item';

CREATE FUNCTION pm_delete_many(keys text[], map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_delete_many(text[], regclass) IS 'deletes the items of many keys';

CREATE FUNCTION pm_pop(key text, map regclass DEFAULT 'pm_default')
RETURNS text
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_pop(text, regclass) IS 'deletes an item and returns its value';

CREATE FUNCTION pm_clear(map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_clear(regclass) IS 'deletes all items';

CREATE FUNCTION pm_purge(map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_purge(regclass) IS 'reclaims all expired items';

-- Lifetimes

CREATE FUNCTION pm_touch(key text, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_touch(text, regclass)
IS 'counts an access, and in a sliding map restarts the lifetime';

CREATE FUNCTION pm_expire(key text, ttl interval, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_expire(text, interval, regclass) IS 'gives an item a new lifetime';

CREATE FUNCTION pm_persist(key text, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_persist(text, regclass) IS 'removes the lifetime of an item';

CREATE FUNCTION pm_ttl(key text, map regclass DEFAULT 'pm_default')
RETURNS interval
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_ttl(text, regclass) IS 'the time that an item has left';

-- Caching rows

CREATE FUNCTION pm_fetch(key text, map regclass DEFAULT 'pm_default')
RETURNS text
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_fetch(text, regclass)
IS 'a value as text, from the loader of the map on a miss';

CREATE FUNCTION pm_fetch_as(key text, fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatible
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_fetch_as(text, anycompatible, regclass)
IS 'a fetched value as the type of the fallback, or the fallback';

CREATE FUNCTION pm_delete_on_commit(key text, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_delete_on_commit(text, regclass)
IS 'deletes an item when the transaction commits';

CREATE FUNCTION pm_invalidate()
RETURNS trigger
AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION pm_invalidate()
IS 'deletes the items of changed rows when the transaction commits';

-- It acts with the privileges of the table's owner.
REVOKE EXECUTE ON FUNCTION pm_invalidate() FROM PUBLIC;

-- Shards

CREATE FUNCTION pm_shard(key text, map regclass DEFAULT 'pm_default')
RETURNS integer
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_shard(text, regclass) IS 'the shard that a key belongs to';

CREATE FUNCTION pm_hash(key text)
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pm_hash(text)
IS 'a 32-bit hash that never changes, for routing keys to servers';

CREATE FUNCTION pm_verify(map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_verify(regclass) IS 'checks every invariant of a map';

-- Monitoring

CREATE FUNCTION partmap_stats(map regclass)
RETURNS TABLE (
	shards integer, size_bytes bigint, used_bytes bigint, max_value_bytes bigint, items bigint,
	hits bigint, misses bigint, writes bigint, deletes bigint, evictions bigint, expirations bigint,
	lock_waits bigint, stats_reset timestamptz)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE STRICT PARALLEL RESTRICTED ROWS 1;
COMMENT ON FUNCTION partmap_stats(regclass) IS 'a row of the view pm_stats';

CREATE VIEW pm_stats AS
SELECT t.ftrelid::regclass AS map, stats.*
FROM pg_catalog.pg_foreign_table t, partmap_stats(t.ftrelid::regclass) stats
WHERE t.ftserver IN (
	SELECT s.oid
	FROM pg_catalog.pg_foreign_server s
	JOIN pg_catalog.pg_foreign_data_wrapper w ON w.oid = s.srvfdw
	WHERE w.fdwvalidator = 'partmap_validator(text[], oid)'::regprocedure::oid);
COMMENT ON VIEW pm_stats IS 'the size and the counters of each map of this database';

CREATE FUNCTION pm_shard_stats(map regclass DEFAULT 'pm_default')
RETURNS TABLE (shard integer, items bigint, used_bytes bigint, evictions bigint, lock_waits bigint)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE ROWS 32;
COMMENT ON FUNCTION pm_shard_stats(regclass) IS 'the load on each shard of a map';

CREATE FUNCTION pm_reset_stats(map regclass DEFAULT 'pm_default')
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_reset_stats(regclass) IS 'zeroes the counters of a map';

CREATE FUNCTION partmap_memory()
RETURNS TABLE (datid oid, relid oid, size_bytes bigint, retired boolean)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION partmap_memory() IS 'the rows of the view pm_memory';

CREATE VIEW pm_memory AS SELECT * FROM partmap_memory();
COMMENT ON VIEW pm_memory IS 'the segments that count against partmap.max_memory';

-- The functions behind them leave out what the current user may not see.
GRANT SELECT ON pm_stats, pm_memory TO PUBLIC;

-- Giving memory back

CREATE FUNCTION pm_reclaim()
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_reclaim() IS 'frees the segments of maps and databases that are gone';

REVOKE EXECUTE ON FUNCTION pm_reclaim() FROM PUBLIC;

CREATE FUNCTION partmap_before_ddl()
RETURNS event_trigger
AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION partmap_before_ddl() IS 'has the commit free the maps that a command drops';

CREATE EVENT TRIGGER partmap_before_ddl ON ddl_command_start
WHEN TAG IN (
	'ALTER FOREIGN TABLE', 'ALTER TABLE', 'DROP FOREIGN TABLE', 'DROP SCHEMA', 'DROP OWNED',
	'DROP EXTENSION', 'DROP SERVER', 'DROP FOREIGN DATA WRAPPER')
EXECUTE FUNCTION partmap_before_ddl();
ALTER EVENT TRIGGER partmap_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_before_ddl IS 'gives back the memory of dropped maps at commit';
