-- A map's own grants decide who may call what.
\i test/lib/attempt.sql
CREATE ROLE regress_owner;
CREATE ROLE regress_app;
CREATE ROLE regress_team;
CREATE SCHEMA guarded AUTHORIZATION regress_owner;
GRANT USAGE ON SCHEMA guarded TO PUBLIC;
SET search_path = guarded, public;

-- Making a map takes USAGE on the server.
SET ROLE regress_owner;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
RESET ROLE;
GRANT USAGE ON FOREIGN SERVER partmap TO regress_owner;
SET ROLE regress_owner;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('k', 'secret', map => 'm'), pm_verify('m');

-- Nothing is granted by default, on pm_default either.  The hint names what is missing.
SET ROLE regress_app;
SELECT pm_get('k');
\echo :SQLSTATE
SELECT pm_incr('k', map => 'm');
SELECT pm_verify('m');
SELECT pm_hash('k') > 0 AS needs_nothing;
RESET ROLE;

-- Each call is tried with all 32 sets of privileges.  It works with exactly those that hold its needs.
CREATE TEMP TABLE calls AS SELECT * FROM unnest(ARRAY[
	$$pm_get('x',$$, $$pm_get(NULL,$$, $$pm_get_as('x', 0,$$, $$pm_get_many('{}',$$, $$pm_get_many(NULL,$$,
	$$pm_has('x',$$, $$pm_ttl('x',$$, $$pm_item('x',$$, $$pm_items($$, $$pm_count($$, $$pm_shard('x',$$,
	$$pm_add('x', 1,$$, $$pm_replace('x', 1,$$, $$pm_cas('x', 1, 1,$$, $$pm_touch('x',$$,
	$$pm_expire('x', '1 day',$$, $$pm_expire('x', '0',$$, $$pm_persist('x',$$, $$pm_set('x', 1,$$,
	$$pm_set_many('{x}', '{1}',$$, $$pm_incr('x',$$, $$pm_rate_limit('y', 1, '1 s',$$, $$pm_delete('x',$$,
	$$pm_delete_many('{x}',$$, $$pm_pop('x',$$, $$pm_purge($$, $$pm_clear($$, $$pm_verify($$,
	$$pm_get_many_as('{}', 0,$$, $$pm_pop_as('x', 0,$$, $$pm_incr_existing('x', 1,$$,
	$$pm_try_set('x', 1, '0 s',$$, $$pm_try_set(NULL, 1,$$, $$pm_try_add('x', 1,$$])
	WITH ORDINALITY u (call, n);
CREATE FUNCTION named(bits int) RETURNS text
	RETURN (SELECT string_agg(name, ', ') FROM unnest('{SELECT,INSERT,UPDATE,DELETE,TRUNCATE}'::text[])
		WITH ORDINALITY u (name, n) WHERE bits >> (n::int - 1) & 1 = 1);
CREATE FUNCTION outcomes(bits int) RETURNS TABLE (call text, result text) LANGUAGE plpgsql AS $$
BEGIN
	REVOKE ALL ON m FROM regress_app;
	EXECUTE format('GRANT %s ON m TO regress_app', coalesce(named(bits), 'REFERENCES, TRIGGER'));
	FOR call IN SELECT calls.call FROM calls LOOP
		SET ROLE regress_app;
		result := pg_temp.attempt(format('SELECT %s map => ''m'')', call));
		RESET ROLE;
		RETURN NEXT;
	END LOOP;
END $$;
WITH tried AS (SELECT bits, call, result !~ '^42501' AS allowed FROM generate_series(0, 31) bits, outcomes(bits)),
	needs AS (SELECT call, bit_and(bits) FILTER (WHERE allowed) AS needs FROM tried GROUP BY call)
SELECT call, coalesce(named(needs), 'ownership') AS needs,
	bool_and(allowed = coalesce(bits & needs = needs, false)) AS exactly
FROM tried JOIN needs USING (call) JOIN calls USING (call) GROUP BY n, call, needs.needs ORDER BY n;
REVOKE ALL ON m FROM regress_app;
SELECT pm_set('k', 'secret', map => 'm');

-- Runs a statement, and then reads and writes as the application.
CREATE FUNCTION after(statement text, OUT read text, OUT write text) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE statement;
	SET ROLE regress_app;
	read := left(pg_temp.attempt($q$SELECT pm_get('k', 'm')$q$), 6);
	write := left(pg_temp.attempt($q$SELECT pm_set('x', 1, map => 'm')$q$), 6);
	RESET ROLE;
END $$;

-- Grants count however they reach a role, and from the next call.  Those on columns do not.
SELECT statement, a.* FROM unnest(ARRAY[
	'GRANT ALL (key, value) ON m TO regress_app',
	'GRANT SELECT ON m TO PUBLIC', 'REVOKE SELECT ON m FROM PUBLIC',
	'GRANT ALL ON m TO regress_team', 'GRANT regress_team TO regress_app', 'REVOKE regress_team FROM regress_app',
	'ALTER ROLE regress_app SUPERUSER', 'ALTER ROLE regress_app NOSUPERUSER',
	'GRANT pg_read_all_stats TO regress_app', 'GRANT pg_read_all_data TO regress_app',
	'GRANT INSERT ON m TO regress_app', 'GRANT pg_write_all_data TO regress_app',
	'REVOKE pg_read_all_data, pg_write_all_data FROM regress_app',
	'ALTER FOREIGN TABLE m OWNER TO regress_app', 'ALTER FOREIGN TABLE m OWNER TO regress_owner']) statement,
	after(statement) a;

-- The current user counts: a SECURITY DEFINER function lends its owner's rights for its own calls only.
SET ROLE regress_owner;
CREATE FUNCTION peek() RETURNS int SECURITY DEFINER RETURN length(pm_get('k', 'm'));
CREATE VIEW peeking AS SELECT pm_get('k', 'm');
GRANT SELECT ON peeking TO regress_app;
SET ROLE regress_app;
SELECT peek();
SELECT peek(), pm_get('k', 'm');

-- As with any function, a view lends none.
TABLE peeking;
RESET ROLE;

-- A prepared statement is checked each time, and a rolled-back GRANT is gone.
PREPARE get AS SELECT pm_get('k', 'm');
BEGIN;
GRANT SELECT ON m TO regress_app;
SET LOCAL ROLE regress_app;
EXECUTE get;
ROLLBACK;
SET ROLE regress_app;
EXECUTE get;
RESET ROLE;

-- A listing that is under way stops at a REVOKE.
BEGIN;
GRANT SELECT ON m TO regress_app;
SET ROLE regress_app;
DECLARE listing CURSOR FOR SELECT pm_items('m') IS NULL;
MOVE listing;
RESET ROLE;
REVOKE SELECT ON m FROM regress_app;
SET ROLE regress_app;
FETCH listing;
ROLLBACK;

SET client_min_messages = warning;
DROP SCHEMA guarded CASCADE;
DROP OWNED BY regress_owner;
DROP ROLE regress_owner, regress_app, regress_team;
