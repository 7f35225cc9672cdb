-- Whose rights and settings a loader and the trigger pm_invalidate run with.
CREATE ROLE regress_vault_owner;
CREATE ROLE regress_vault_reader;
CREATE ROLE regress_vault_writer;
CREATE SCHEMA vault AUTHORIZATION regress_vault_owner;
GRANT USAGE ON SCHEMA vault TO regress_vault_reader;
GRANT USAGE ON FOREIGN SERVER partmap TO regress_vault_owner;
SET search_path = vault, public;
\set SHOW_CONTEXT never

SET ROLE regress_vault_owner;
CREATE TABLE secrets (id text, secret text);
INSERT INTO secrets VALUES ('a', 'real');
CREATE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
	CASE key
		WHEN 'who' THEN RETURN current_user || ': ' || current_setting('search_path');
		WHEN 'forms' THEN RETURN concat_ws(' ', '2024-03-01 12:00+00'::timestamptz,
			'01/02/2024'::date, '1 day 1 s'::interval, 0.1::float8 + 0.2::float8, 'a'::bytea);
		WHEN 'temp' THEN CREATE TEMP TABLE planted ();
		WHEN 'role' THEN RESET ROLE;
		WHEN 'set' THEN SET application_name = 'changed';
		WHEN 'fail' THEN RAISE 'no luck';
		ELSE RETURN (SELECT lower(secret) FROM vault.secrets WHERE id = key);
	END CASE;
	RETURN 'done';
END$$;
REVOKE EXECUTE ON FUNCTION load FROM PUBLIC;
CREATE FOREIGN TABLE m (key text, value text)
	SERVER partmap OPTIONS (size '1MB', loader 'vault.load');

-- A reader needs SELECT on the map, and nothing else.
SET ROLE regress_vault_reader;
SELECT pm_fetch('a', 'm');
SELECT pm_fetch_as('a', ''::text, 'm');
SET ROLE regress_vault_owner;
GRANT SELECT ON m TO regress_vault_reader;
CREATE FUNCTION vault.lower(text) RETURNS text RETURN 'from the search path';
SET ROLE regress_vault_reader;
SELECT pm_fetch('who', 'm'), current_user;

-- Neither its search_path nor its formats reach the stored value, and it gets them back.
SET search_path = vault, pg_catalog, public;
SET TimeZone = 'Asia/Tokyo';
SET DateStyle = 'German, DMY';
SET IntervalStyle = iso_8601;
SET extra_float_digits = -3;
SET bytea_output = escape;
SELECT pm_fetch('a', 'm'), lower('A');
SELECT pm_fetch('forms', 'm'), '2024-03-01 12:00+00'::timestamptz;

-- The loader cannot get at the reader's session.
SELECT pm_fetch('temp', 'm');
SELECT pm_fetch('role', 'm');
SET application_name = 'mine';
SELECT pm_fetch('set', 'm'), current_setting('application_name');
DO $$
BEGIN
	PERFORM pm_fetch('fail', 'm');
EXCEPTION WHEN raise_exception THEN
	RAISE NOTICE 'after an error: %, %, % locks', current_user, current_setting('TimeZone'),
		(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid());
END$$;

-- A search_path of the loader's own must keep the reader's temporary tables last.
CREATE TEMP TABLE secrets AS SELECT 'a' AS id, 'forged' AS secret;
GRANT SELECT ON secrets TO PUBLIC;
SET ROLE regress_vault_owner;
CREATE FUNCTION by_path(key text) RETURNS text LANGUAGE plpgsql SET work_mem = '1MB' SET search_path = vault
	AS $$BEGIN RETURN (SELECT secret FROM secrets WHERE id = key); END$$;
CREATE FOREIGN TABLE pathed (key text, value text)
	SERVER partmap OPTIONS (size '1MB', loader 'vault.by_path');
SELECT pm_fetch('a', 'pathed');
\echo :SQLSTATE
ALTER FUNCTION by_path SET "Search_Path" = '';
SELECT pm_fetch('a', 'pathed');
ALTER FUNCTION by_path SET search_path = pg_temp, vault;
SELECT pm_fetch('a', 'pathed');
ALTER FUNCTION by_path SET search_path = vault, PG_TEMP;
SELECT pm_fetch('a', 'pathed');
SET ROLE regress_vault_reader;
DROP TABLE pg_temp.secrets;

-- It has the owner's rights even if a superuser reads.
SET ROLE regress_vault_owner;
REVOKE EXECUTE ON FUNCTION load FROM regress_vault_owner;
RESET ROLE;
SELECT pm_fetch('b', 'm');

-- pm_delete_on_commit needs DELETE.
SET ROLE regress_vault_reader;
SELECT pm_delete_on_commit('a', 'm');

-- Creating the trigger needs a grant.  Then the table's owner needs rights on the map.
RESET ROLE;
CREATE SCHEMA desk;
GRANT USAGE ON SCHEMA desk TO PUBLIC;
CREATE TABLE desk.notes (id text);
ALTER TABLE desk.notes OWNER TO regress_vault_reader;
GRANT INSERT, TRUNCATE ON desk.notes TO regress_vault_writer;
SET ROLE regress_vault_reader;
CREATE TRIGGER forget AFTER INSERT ON desk.notes
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('vault.m', '{id}');
RESET ROLE;
CREATE TRIGGER forget AFTER INSERT ON desk.notes
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('vault.m', '{id}');
CREATE TRIGGER forget_all AFTER TRUNCATE ON desk.notes EXECUTE FUNCTION pm_invalidate('vault.m');
INSERT INTO desk.notes VALUES ('a');
GRANT DELETE ON m TO regress_vault_reader;
TRUNCATE desk.notes;

-- The writer needs nothing, not even the map's schema.
SET ROLE regress_vault_writer;
INSERT INTO desk.notes VALUES ('a');
RESET ROLE;
SELECT pm_has('a', 'm'), pm_count('m');
GRANT TRUNCATE ON m TO regress_vault_reader;
SET ROLE regress_vault_writer;
TRUNCATE desk.notes;
RESET ROLE;
SELECT pm_count('m');

SET client_min_messages = warning;
DROP SCHEMA vault, desk CASCADE;
DROP OWNED BY regress_vault_owner;
DROP ROLE regress_vault_owner, regress_vault_reader, regress_vault_writer;
