-- A role that is no superuser grants on all the tables of the schema that holds the extension.
\i test/lib/attempt.sql
CREATE ROLE regress_keeper;
CREATE ROLE regress_reader;
CREATE TABLE kept (n int);
ALTER TABLE kept OWNER TO regress_keeper;
SELECT pm_set('schema_grants', 'secret');

-- PostgreSQL warns of each of the extension's relations, and goes on.
SET client_min_messages = error;
SET ROLE regress_keeper;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO regress_reader;
SELECT has_table_privilege('regress_reader', 'kept', 'SELECT');
REVOKE ALL ON ALL TABLES IN SCHEMA public FROM regress_reader;
SELECT has_table_privilege('regress_reader', 'kept', 'SELECT');
GRANT ALL ON ALL TABLES IN SCHEMA public TO regress_reader;
RESET ROLE;

-- Neither role has gained anything on pm_default.
GRANT CREATE ON SCHEMA public TO regress_keeper, regress_reader;
CREATE FUNCTION pg_temp.attempt_as(role text, statement text) RETURNS text LANGUAGE sql AS $$
	SELECT set_config('role', role, true);
	SELECT left(pg_temp.attempt(statement), 5);
$$;
SELECT statement, array_agg(pg_temp.attempt_as(role, statement))
FROM unnest('{regress_keeper,regress_reader}'::text[]) role,
	unnest(ARRAY[$$SELECT pm_get('schema_grants')$$, $$SELECT pm_set('k', 1)$$, 'SELECT pm_clear()',
		'SELECT key FROM pm_default', 'DELETE FROM pm_default', 'TRUNCATE pm_default', 'SELECT pm_shard_stats()',
		'CREATE TABLE pointer (key text REFERENCES pm_default (key))',
		'CREATE TRIGGER t BEFORE UPDATE ON pm_default FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()'
		]) WITH ORDINALITY u (statement, n)
GROUP BY n, statement ORDER BY n;

SELECT pm_pop('schema_grants');
DROP OWNED BY regress_keeper, regress_reader;
DROP ROLE regress_keeper, regress_reader;
