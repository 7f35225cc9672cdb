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
