\echo Use "ALTER EXTENSION partmap UPDATE TO '0.2.0'" to load this file. \quit

-- Calls that must run once

-- Each process of a parallel query runs the inner side of a join, so only a call that may be
-- repeated can be PARALLEL SAFE.
ALTER FUNCTION pm_add(text, anycompatible, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_replace(text, anycompatible, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_cas(text, anycompatible, bigint, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_incr(text, bigint, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_rate_limit(text, integer, interval, integer, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_delete(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_delete_many(text[], regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_pop(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_clear(regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_purge(regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_touch(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_expire(text, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_persist(text, regclass) PARALLEL RESTRICTED;

-- Granting on a whole schema

-- GRANT ... ON ALL TABLES fails at a table on which the grantor has no privilege, and only warns
-- at one on which it has any.  REFERENCES allows nothing, as no foreign key can point at a map.
GRANT REFERENCES ON pm_default TO PUBLIC;

-- That has recorded all of the map's grants as the extension's own, and pg_dump leaves those out.
-- This takes the users' grants off the record, with the dependencies that PostgreSQL 17 and later
-- keep for it.
UPDATE pg_catalog.pg_init_privs
SET initprivs = pg_catalog.array_append(
	pg_catalog.acldefault('r', map.relowner),
	pg_catalog.makeaclitem(0::pg_catalog.oid, map.relowner, 'REFERENCES', false))
FROM pg_catalog.pg_class map
WHERE map.oid = 'pm_default'::pg_catalog.regclass::pg_catalog.oid
	AND classoid = map.tableoid AND objoid = map.oid AND objsubid = 0;

DELETE FROM pg_catalog.pg_shdepend
USING pg_catalog.pg_class map, pg_catalog.pg_database db
WHERE map.oid = 'pm_default'::pg_catalog.regclass::pg_catalog.oid
	AND db.datname = pg_catalog.current_database()
	AND dbid = db.oid AND classid = map.tableoid AND objid = map.oid AND objsubid = 0
	AND deptype = 'i' AND refobjid <> map.relowner;

-- Calls for the cache back ends of frameworks

-- These two may start a subtransaction, which a parallel query cannot.
CREATE FUNCTION pm_try_set(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_try_set(text, anycompatible, interval, regclass)
IS 'stores an item if it can, and otherwise deletes the old one';

CREATE FUNCTION pm_try_add(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_try_add(text, anycompatible, interval, regclass)
IS 'stores an item if the key is absent, and if it can';

CREATE FUNCTION pm_incr_existing(
	key text, delta bigint DEFAULT 1, map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_incr_existing(text, bigint, regclass)
IS 'adds to a counter if the key is present, and returns its new value';

CREATE FUNCTION pm_get_many_as(
	keys text[], fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatiblearray
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_get_many_as(text[], anycompatible, regclass)
IS 'the values of many keys as the type of the fallback, with the fallback for each miss';

CREATE FUNCTION pm_pop_as(key text, fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatible
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_pop_as(text, anycompatible, regclass)
IS 'deletes an item and returns its value as the type of the fallback, or the fallback';

-- Memoized functions

CREATE FUNCTION pm_memoize(func regprocedure, name text DEFAULT NULL, size text DEFAULT NULL)
RETURNS TABLE (relation regclass, invalidated_by text)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 5;
COMMENT ON FUNCTION pm_memoize(regprocedure, text, text)
IS 'creates a cached form of a function, which always returns what the function would';

CREATE FUNCTION pm_unmemoize(func regprocedure)
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_unmemoize(regprocedure) IS 'removes what pm_memoize has created';

CREATE FUNCTION partmap_memoized()
RETURNS TABLE (
	func regprocedure, cached_as regprocedure, map regclass, active boolean, reason text,
	hits bigint, misses bigint, bypasses bigint)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION partmap_memoized() IS 'the rows of the view pm_memoized';

CREATE VIEW pm_memoized AS SELECT * FROM partmap_memoized();
COMMENT ON VIEW pm_memoized IS 'the state and the counters of each memoized function';

-- The function behind it leaves out the counters that the current user may not see.
GRANT SELECT ON pm_memoized TO PUBLIC;

CREATE FUNCTION partmap_memo_call()
RETURNS language_handler
AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION partmap_memo_call() IS 'runs a call of a cached function';

CREATE FUNCTION partmap_memo_validator(oid)
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;
COMMENT ON FUNCTION partmap_memo_validator(oid)
IS 'checks a cached function, and links it to its function and its map';

-- It is trusted because all that it can do is call a function, as the caller.
CREATE TRUSTED LANGUAGE partmap HANDLER partmap_memo_call VALIDATOR partmap_memo_validator;
COMMENT ON LANGUAGE partmap IS 'the language of the cached functions that pm_memoize creates';

CREATE FUNCTION partmap_memo_stamp()
RETURNS trigger
AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION partmap_memo_stamp() IS 'tells memoized functions of a changed row';

CREATE FUNCTION partmap_memo_ddl()
RETURNS event_trigger
AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION partmap_memo_ddl() IS 'has memoized functions follow renames and drops';

CREATE EVENT TRIGGER partmap_memo_before_ddl ON ddl_command_start
WHEN TAG IN (
	'DROP FUNCTION', 'DROP ROUTINE', 'DROP TABLE', 'DROP VIEW', 'DROP SCHEMA', 'DROP TYPE',
	'DROP DOMAIN', 'DROP AGGREGATE', 'DROP OPERATOR', 'DROP COLLATION', 'DROP OWNED',
	'DROP TEXT SEARCH CONFIGURATION', 'DROP TEXT SEARCH DICTIONARY', 'ALTER TABLE', 'ALTER TYPE')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_before_ddl IS 'notes the cached functions that may be dropped';

CREATE EVENT TRIGGER partmap_memo_after_ddl ON ddl_command_end
WHEN TAG IN (
	'DROP FUNCTION', 'DROP ROUTINE', 'DROP TABLE', 'DROP VIEW', 'DROP SCHEMA', 'DROP TYPE',
	'DROP DOMAIN', 'DROP AGGREGATE', 'DROP OPERATOR', 'DROP COLLATION', 'DROP OWNED',
	'DROP TEXT SEARCH CONFIGURATION', 'DROP TEXT SEARCH DICTIONARY', 'ALTER TABLE', 'ALTER TYPE',
	'CREATE FUNCTION', 'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER FOREIGN TABLE', 'ALTER SCHEMA',
	'ALTER INDEX', 'ALTER EXTENSION')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_after_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_after_ddl
IS 'updates cached functions and their triggers after DDL';

-- Huge pages.  partmap_memory() keeps its columns, as users' views may depend on it.

CREATE FUNCTION partmap_segments()
RETURNS TABLE (datid oid, relid oid, size_bytes bigint, retired boolean, huge_page_bytes bigint)
AS 'MODULE_PATHNAME', 'partmap_memory' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION partmap_segments() IS 'the rows of the view pm_memory';
COMMENT ON FUNCTION partmap_memory() IS 'the first four columns of the view pm_memory';

CREATE OR REPLACE VIEW pm_memory AS SELECT * FROM partmap_segments();

-- The Redis protocol

CREATE FUNCTION pm_resp_start()
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE;
COMMENT ON FUNCTION pm_resp_start() IS 'starts serving the Redis protocol, and returns once it listens';

CREATE FUNCTION pm_resp_stop()
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE;
COMMENT ON FUNCTION pm_resp_stop() IS 'stops serving the Redis protocol, and closes its connections';

REVOKE EXECUTE ON FUNCTION pm_resp_start(), pm_resp_stop() FROM PUBLIC;
