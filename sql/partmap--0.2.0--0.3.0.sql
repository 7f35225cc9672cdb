\echo Use "ALTER EXTENSION partmap UPDATE TO '0.3.0'" to load this file. \quit

-- Rate limits

CREATE FUNCTION pm_rate_refund(
	key text, max_count integer, per interval, cost integer DEFAULT 1,
	map regclass DEFAULT 'pm_default')
RETURNS integer
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_rate_refund(text, integer, interval, integer, regclass)
IS 'gives back what pm_rate_limit charged, and returns what remains';

-- Any CASCADE may reach a memoized function.

DROP EVENT TRIGGER partmap_memo_before_ddl;
CREATE EVENT TRIGGER partmap_memo_before_ddl ON ddl_command_start
WHEN TAG IN (
	'DROP ACCESS METHOD', 'DROP AGGREGATE', 'DROP CAST', 'DROP COLLATION', 'DROP DOMAIN',
	'DROP EXTENSION', 'DROP FOREIGN DATA WRAPPER', 'DROP FOREIGN TABLE', 'DROP FUNCTION',
	'DROP INDEX', 'DROP LANGUAGE', 'DROP MATERIALIZED VIEW', 'DROP OPERATOR', 'DROP OPERATOR CLASS',
	'DROP OPERATOR FAMILY', 'DROP OWNED', 'DROP PROCEDURE', 'DROP ROUTINE', 'DROP SCHEMA',
	'DROP SEQUENCE', 'DROP SERVER', 'DROP TABLE', 'DROP TEXT SEARCH CONFIGURATION',
	'DROP TEXT SEARCH DICTIONARY', 'DROP TEXT SEARCH PARSER', 'DROP TEXT SEARCH TEMPLATE',
	'DROP TRANSFORM', 'DROP TYPE', 'DROP VIEW', 'ALTER FOREIGN TABLE', 'ALTER TABLE', 'ALTER TYPE')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_before_ddl
IS 'notes the cached functions that may be dropped';

DROP EVENT TRIGGER partmap_memo_after_ddl;
CREATE EVENT TRIGGER partmap_memo_after_ddl ON ddl_command_end
WHEN TAG IN (
	'DROP ACCESS METHOD', 'DROP AGGREGATE', 'DROP CAST', 'DROP COLLATION', 'DROP DOMAIN',
	'DROP EXTENSION', 'DROP FOREIGN DATA WRAPPER', 'DROP FOREIGN TABLE', 'DROP FUNCTION',
	'DROP INDEX', 'DROP LANGUAGE', 'DROP MATERIALIZED VIEW', 'DROP OPERATOR', 'DROP OPERATOR CLASS',
	'DROP OPERATOR FAMILY', 'DROP OWNED', 'DROP PROCEDURE', 'DROP ROUTINE', 'DROP SCHEMA',
	'DROP SEQUENCE', 'DROP SERVER', 'DROP TABLE', 'DROP TEXT SEARCH CONFIGURATION',
	'DROP TEXT SEARCH DICTIONARY', 'DROP TEXT SEARCH PARSER', 'DROP TEXT SEARCH TEMPLATE',
	'DROP TRANSFORM', 'DROP TYPE', 'DROP VIEW', 'ALTER FOREIGN TABLE', 'ALTER TABLE', 'ALTER TYPE',
	'ALTER EXTENSION', 'ALTER FUNCTION', 'ALTER INDEX', 'ALTER ROUTINE', 'ALTER SCHEMA',
	'CREATE FUNCTION')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_after_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_after_ddl
IS 'updates cached functions and their triggers after DDL';

-- What cached results save

CREATE FUNCTION partmap_result_stats()
RETURNS TABLE (
	func regprocedure, query text, hits bigint, misses bigint, bypasses bigint,
	saved_ms double precision, reason text)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 100;
COMMENT ON FUNCTION partmap_result_stats() IS 'the rows of the view pm_result_stats';

CREATE VIEW pm_result_stats AS SELECT * FROM partmap_result_stats();
COMMENT ON VIEW pm_result_stats IS 'the counters of each memoized function and each kind of statement';

-- The function behind it leaves out what the current user may not see.
GRANT SELECT ON pm_result_stats TO PUBLIC;

-- Collections of the Redis port

CREATE FUNCTION pm_collection(key text, map regclass DEFAULT 'pm_default')
RETURNS jsonb
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_collection(text, regclass)
IS 'a hash, set, sorted set or list of the Redis port, or NULL';

-- The clock.  Views and grants may name pm_memoize as it is, so it stays, and a default for a fourth
-- argument would make its calls ambiguous.  These forms take "clock" with any of the others.

CREATE FUNCTION pm_memoize(func regprocedure, name text, size text, clock interval)
RETURNS TABLE (relation regclass, invalidated_by text)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 5;
COMMENT ON FUNCTION pm_memoize(regprocedure, text, text, interval)
IS 'creates a cached form of a function, which may keep a result that read the clock';

CREATE FUNCTION pm_memoize(func regprocedure, name text, clock interval)
RETURNS TABLE (relation regclass, invalidated_by text)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 5;
COMMENT ON FUNCTION pm_memoize(regprocedure, text, interval)
IS 'creates a cached form of a function, which may keep a result that read the clock';

CREATE FUNCTION pm_memoize(func regprocedure, clock interval, size text DEFAULT NULL)
RETURNS TABLE (relation regclass, invalidated_by text)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 5;
COMMENT ON FUNCTION pm_memoize(regprocedure, interval, text)
IS 'creates a cached form of a function, which may keep a result that read the clock';

-- Watched tables

CREATE FUNCTION pm_watch(relation regclass)
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_watch(regclass) IS 'lets results that read a table be cached';

CREATE FUNCTION pm_watch_schema(schema regnamespace)
RETURNS SETOF regclass
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE ROWS 50;
COMMENT ON FUNCTION pm_watch_schema(regnamespace) IS 'watches the current user''s tables in a schema';

CREATE FUNCTION pm_unwatch(relation regclass)
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_unwatch(regclass) IS 'undoes pm_watch';

CREATE FUNCTION partmap_watched()
RETURNS TABLE (relation regclass, columns text[], active boolean)
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 50;
COMMENT ON FUNCTION partmap_watched() IS 'the rows of the view pm_watched';

CREATE VIEW pm_watched AS SELECT * FROM partmap_watched();
COMMENT ON VIEW pm_watched IS 'the tables whose changes invalidate cached results';
GRANT SELECT ON pm_watched TO PUBLIC;
