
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
WHEN TAG IN ('DROP FUNCTION', 'DROP ROUTINE', 'DROP TABLE', 'DROP VIEW', 'DROP SCHEMA')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_before_ddl IS 'notes the cached functions that may be dropped';

CREATE EVENT TRIGGER partmap_memo_after_ddl ON ddl_command_end
WHEN TAG IN (
	'DROP FUNCTION', 'DROP ROUTINE', 'DROP TABLE', 'DROP VIEW', 'DROP SCHEMA', 'CREATE FUNCTION',
	'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER SCHEMA',
	'ALTER INDEX', 'ALTER EXTENSION')
EXECUTE FUNCTION partmap_memo_ddl();
ALTER EVENT TRIGGER partmap_memo_after_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER partmap_memo_after_ddl
IS 'updates cached functions and their triggers after DDL';
