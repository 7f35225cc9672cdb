-- A load that may depend on its caller is private: it is not stored, and the caller gets no hits.
CREATE ROLE regress_saas_owner;
CREATE ROLE regress_saas_other;
CREATE ROLE regress_saas_admin SUPERUSER;
CREATE SCHEMA saas AUTHORIZATION regress_saas_owner;
GRANT USAGE, CREATE ON SCHEMA saas TO regress_saas_other;
GRANT USAGE ON FOREIGN SERVER partmap TO regress_saas_owner;
GRANT SET ON PARAMETER app.tenant TO regress_saas_owner;
SET search_path = saas, public;
SET app.tenant = 1;
SET ROLE regress_saas_owner;

CREATE TABLE notes (tenant integer, id text, body text);
INSERT INTO notes VALUES (1, 'k', 'one'), (2, 'k', 'two');
CREATE TABLE plain AS TABLE notes;
GRANT SELECT ON notes, plain TO PUBLIC;
CREATE FUNCTION load(key text) RETURNS text STABLE
	RETURN (SELECT min(body) FROM notes WHERE id = key);
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB', loader 'saas.load');

-- A policy does not apply to the table's owner, so the result is the same for all.
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON notes USING (tenant = current_setting('app.tenant')::integer);
SELECT pm_fetch('k', 'm'), pm_has('k', 'm');

-- Once it does, each tenant gets its own row, whatever is in the map.
ALTER TABLE notes FORCE ROW LEVEL SECURITY;
SET app.tenant = 2;
SELECT pm_fetch('k', 'm');
SELECT pm_clear('m');
SET app.tenant = 1;
SELECT pm_fetch('k', 'm');
SET app.tenant = 2;
SET client_min_messages = debug1;
SELECT pm_fetch('k', 'm');
RESET client_min_messages;
SELECT hits, misses, writes FROM pm_stats WHERE map = 'm'::regclass;

-- Tries each loader as two tenants, and beside each fetch calls the function itself.
CREATE TABLE cases (number serial, name text, definition text);
CREATE TABLE outcomes (name text, fetched text[], as_called boolean, stored boolean);
CREATE PROCEDURE try_cases() LANGUAGE plpgsql AS $$
DECLARE
	one record;
	fetched text[];
	called text[];
BEGIN
	TRUNCATE outcomes;
	FOR one IN SELECT * FROM cases ORDER BY number LOOP
		EXECUTE 'CREATE OR REPLACE FUNCTION load(key text) RETURNS text ' || one.definition;
		PERFORM pm_clear('m');
		COMMIT;
		FOR tenant IN 1..2 LOOP
			-- The call comes first, so the fetch may find PL/pgSQL's plans made.
			PERFORM set_config('app.tenant', tenant::text, true);
			called[tenant] = load('k');
			PERFORM set_config('app.tenant', tenant::text, true);
			fetched[tenant] = pm_fetch('k', 'm');
		END LOOP;
		INSERT INTO outcomes VALUES (one.name, fetched, fetched = called, pm_has('k', 'm'));
	END LOOP;
	TRUNCATE cases;
END$$;

CREATE FUNCTION tenant() RETURNS text STABLE LANGUAGE plpgsql
	AS $$BEGIN RETURN current_setting('app.tenant'); END$$;
CREATE FUNCTION "Tenant"() RETURNS text STABLE LANGUAGE sql AS 'SELECT saas.tenant()';
CREATE FUNCTION by_path() RETURNS text STABLE LANGUAGE plpgsql SET search_path = saas
	AS $$BEGIN RETURN "Tenant"(); END$$;
CREATE FUNCTION mislabelled() RETURNS text IMMUTABLE RETURN current_setting('app.tenant');
CREATE FUNCTION by_default(t text DEFAULT current_setting('app.tenant')) RETURNS text RETURN t;
CREATE FUNCTION of_row(plain) RETURNS text RETURN tenant();
CREATE FUNCTION tag(text, text) RETURNS text RETURN tenant();
CREATE OPERATOR ### (leftarg = text, rightarg = text, function = tag);
CREATE AGGREGATE tags(text) (sfunc = tag, stype = text);
CREATE PROCEDURE tell(OUT t text) LANGUAGE sql AS 'SELECT saas.tenant()';
CREATE FUNCTION widen_path() RETURNS text RETURN set_config('search_path', 'saas, public', true);
CREATE FUNCTION countdown(n integer) RETURNS text LANGUAGE plpgsql
	AS $$BEGIN RETURN CASE n WHEN 0 THEN 'zero' ELSE saas.countdown(n - 1) END; END$$;
CREATE VIEW mine AS SELECT body FROM plain WHERE tenant = tenant()::integer;
CREATE VIEW over_mine AS TABLE mine;
CREATE VIEW over_notes AS TABLE notes;
CREATE FUNCTION load_inner(key text) RETURNS text RETURN tenant();
CREATE FOREIGN TABLE inner_map (key text, value text)
	SERVER partmap OPTIONS (size '1MB', loader 'saas.load_inner');

-- These belong to a role that the policy does not apply to.
RESET ROLE;
CREATE VIEW unfiltered AS TABLE notes;
CREATE VIEW as_invoker WITH (security_invoker) AS TABLE notes;
CREATE FUNCTION as_definer() RETURNS text SECURITY DEFINER RETURN (SELECT min(body) FROM notes);
CREATE FUNCTION alias(text) RETURNS text STABLE LANGUAGE internal AS 'show_config_by_name';
GRANT SELECT ON unfiltered, as_invoker TO PUBLIC;
SET ROLE regress_saas_owner;

-- The policies that read the setting here are for another role, and for another command.
CREATE TABLE posts AS TABLE plain;
ALTER TABLE posts ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY readers ON posts FOR SELECT USING (current_user IS NOT NULL);
CREATE POLICY writers ON posts FOR UPDATE USING (tenant = tenant()::integer);
CREATE POLICY others ON posts TO regress_saas_other USING (tenant = tenant()::integer);

\set ECHO none
INSERT INTO cases (name, definition) VALUES
	('parsed body', $$RETURN current_setting('app.tenant')$$),
	('BEGIN ATOMIC', $$BEGIN ATOMIC SELECT current_setting('app.tenant', true); END$$),
	('SQL text', $$LANGUAGE sql AS 'SELECT pg_catalog.CURRENT_SETTING(''app.tenant'')'$$),
	('computed name', $$RETURN current_setting('app.' || 'tenant')$$),
	('pg_settings', $$LANGUAGE sql AS 'SELECT count(*) > 0 FROM pg_settings'$$),
	('function', $$RETURN tenant()$$),
	('function of a function', $$RETURN "Tenant"()$$),
	('function by search_path', $$RETURN by_path()$$),
	('wrongly IMMUTABLE', $$LANGUAGE sql AS 'SELECT saas.mislabelled() IS NOT NULL'$$),
	('internal alias', $$RETURN alias('app.tenant')$$),
	('default argument', $$RETURN by_default()$$),
	('view of a view', $$RETURN (TABLE over_mine)$$),
	('policy under a view', $$RETURN (SELECT min(body) FROM over_notes)$$),
	('security_invoker', $$RETURN (SELECT min(body) FROM as_invoker)$$),
	('query in a string', $$RETURN (SELECT word FROM ts_stat('SELECT body::tsvector FROM saas.mine'))$$),
	('nested fetch', $$RETURN pm_fetch(key, 'inner_map')$$),
	('session_user', $$RETURN session_user IS NULL$$),
	('process ID', $$RETURN pg_backend_pid() > 0$$),
	('client address', $$RETURN inet_client_addr() = '0.0.0.0' IS TRUE$$),
	('lastval', $$RETURN lastval() > 0$$),
	('role', $$RETURN current_setting('role')$$);
INSERT INTO cases (name, definition)
SELECT 'PL/pgSQL: ' || name, format('LANGUAGE plpgsql AS %L', 'DECLARE t text; BEGIN ' || body || ' END')
FROM (VALUES
	('setting', $$RETURN current_setting('app.tenant');$$),
	('computed name', $$RETURN current_setting('TimeZone' || '') || current_setting(key, true) IS NULL;$$),
	('SHOW', $$SHOW app.tenant INTO t; RETURN t;$$),
	('policy', $$SELECT body INTO t FROM saas.notes; RETURN t;$$),
	('policy for locking', $$RETURN (SELECT body FROM saas.posts WHERE false FOR SHARE) IS NULL;$$),
	('view', $$RETURN (TABLE "saas" . /* a /* nested */ comment */ MINE);$$),
	('after strings', $$t = E'\'' || $q$'--$q$ || '/*'; RETURN saas.tenant();$$),
	('operator', $$RETURN key OPERATOR(saas.###) key;$$),
	('aggregate', $$RETURN (SELECT saas.tags(body) FROM saas.plain);$$),
	('procedure', $$CALL saas.tell(t); RETURN t;$$),
	('function passed as a value', $$RETURN 'saas.tenant()'::pg_catalog.regprocedure IS NULL;$$),
	('path set within', $$SET LOCAL search_path = saas, public; RETURN (SELECT min(p.of_row) FROM plain p);$$),
	('path set by a callee', $$PERFORM saas.widen_path(); RETURN tenant();$$),
	('path set by EXECUTE', $$EXECUTE 'SET LOCAL search_path = saas, public'; RETURN tenant();$$),
	('EXECUTE', $$EXECUTE 'SELECT body FROM saas.no' || 'tes' INTO t; RETURN t;$$),
	('EXECUTE SHOW', $$EXECUTE 'SHOW app.tenant' INTO t; RETURN t;$$),
	('set in a branch', $$IF key = '' THEN PERFORM set_config('app.tenant', '1', true); END IF; RETURN saas.tenant();$$),
	('set for no row', $$PERFORM set_config('app.tenant', '1', true) WHERE false; RETURN saas.tenant();$$),
	('set from itself', $$PERFORM set_config('app.tenant', saas.tenant(), true); RETURN saas.tenant();$$),
	('set, then undone', $$SET LOCAL app.tenant = 1; RAISE 'undo'; EXCEPTION WHEN OTHERS THEN RETURN saas.tenant();$$),
	('RESET', $$RESET work_mem; RETURN key;$$),
	('session_user', $$RETURN session_user IS NULL;$$),
	('looks for a temporary table', $$RETURN to_regclass('pg_temp.cart') IS NULL;$$)
) bodies (name, body);
\set ECHO all
-- All of these are private.
CALL try_cases();
TABLE outcomes;

\set ECHO none
INSERT INTO cases (name, definition) VALUES
	('plain table', $$RETURN (SELECT min(body) FROM plain)$$),
	('current_user', $$RETURN current_user$$),
	('the clock', $$RETURN now() > '2000-01-01'$$),
	('formats', $$RETURN to_char(1.5, '9D9') || to_tsvector('cats')::text <> ''$$),
	('fixed setting', $$RETURN current_setting('timezone') <> ''$$),
	('setting of the server', $$RETURN current_setting('max_connections') <> ''$$),
	('SET clause', $$SET app.tenant = 2 RETURN (SELECT body FROM notes)$$),
	('policies for others', $$RETURN (SELECT min(body) FROM posts)$$),
	('view of an exempt owner', $$RETURN (SELECT min(body) FROM unfiltered)$$),
	('SECURITY DEFINER', $$RETURN as_definer()$$),
	('recursion', $$RETURN countdown(3)$$);
INSERT INTO cases (name, definition)
SELECT 'PL/pgSQL: ' || name, format('LANGUAGE plpgsql AS %L', 'DECLARE t text; BEGIN ' || body || ' END')
FROM (VALUES
	('plain table', $$RETURN (SELECT min(body) FROM saas.plain WHERE tenant = 1);$$),
	('names out of the path', $$RETURN (SELECT min(body) AS notes FROM saas.plain mine);$$),
	('comments and strings', $$/* session_user */ RETURN 'saas.tenant()'; -- saas.notes
	$$),
	('EXECUTE', $$EXECUTE format('SELECT min(body) FROM saas.%I', 'plain') INTO t; RETURN t;$$),
	('columns named as statements', $$RETURN (SELECT CASE WHEN true THEN show ELSE reset END FROM (VALUES (1, 2)) v (show, reset));$$),
	('NOTIFY', $$EXECUTE 'NOTIFY loaded'; RETURN key;$$),
	('set_config first', $$PERFORM set_config('app.tenant', length(key)::text, true); RETURN (TABLE saas.mine);$$),
	('SET first', $$SET LOCAL app.tenant = 2; EXECUTE 'TABLE saas.mine' INTO t; RETURN t;$$)
) bodies (name, body);
\set ECHO all
-- All of these are stored.
CALL try_cases();
TABLE outcomes;

-- In another language, whose syntax is unknown, what is in strings and comments counts too.
RESET ROLE;
CREATE TRUSTED LANGUAGE regress_other HANDLER plpgsql_call_handler;
SET ROLE regress_saas_owner;
INSERT INTO cases (name, definition) VALUES
	('SQL in a string', $$LANGUAGE regress_other AS 'BEGIN RETURN ''SELECT saas.tenant()''; END'$$),
	('global variable', $$LANGUAGE regress_other AS 'BEGIN RETURN key; END -- $_SHARED{tenant}'$$),
	('neither', $$LANGUAGE regress_other AS 'BEGIN RETURN key; END'$$);
CALL try_cases();
TABLE outcomes;

-- A cast counts wherever it could apply.
CREATE TYPE label AS (name text);
CREATE FUNCTION to_label(integer) RETURNS label RETURN ROW(tenant())::label;
CREATE CAST (integer AS label) WITH FUNCTION to_label;
INSERT INTO cases (name, definition) VALUES ('cast', $$LANGUAGE sql AS 'SELECT (0::saas.label).name'$$);
CALL try_cases();
TABLE outcomes;
DROP CAST (integer AS label);

-- A function that the loader calls is replaced, by one whose result is folded into the plan.
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN countdown(0);
SELECT pm_fetch('k', 'm'), pm_has('k', 'm');
CREATE OR REPLACE FUNCTION countdown(n integer) RETURNS text IMMUTABLE RETURN mislabelled();
BEGIN;
SET LOCAL app.tenant = 1;
SELECT pm_fetch('k', 'm');
SET LOCAL app.tenant = 2;
SELECT pm_fetch('k', 'm');
COMMIT;

-- Each login gets its own name.
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN session_user = 'regress_saas_admin';
RESET ROLE;
SELECT pm_clear('m'), pm_fetch('k', 'm');
SET SESSION AUTHORIZATION regress_saas_admin;
SELECT pm_fetch('k', 'm');
RESET SESSION AUTHORIZATION;
SET ROLE regress_saas_owner;

-- A setting that functions read by themselves matters only to a caller with a value of its own.
CREATE OR REPLACE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql
	AS $$BEGIN RETURN to_tsvector(key); END$$;
SELECT pm_fetch('cats', 'm') = to_tsvector('cats')::text AS as_called, pm_has('cats', 'm');
SET default_text_search_config = simple;
SELECT pm_fetch('cats', 'm') AS cats, pm_fetch('dogs', 'm') AS dogs, pm_has('dogs', 'm');
ALTER FUNCTION load SET default_text_search_config = english;
SELECT pm_fetch('dogs', 'm'), pm_has('dogs', 'm');
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN upper(key);
SELECT pm_fetch('owls', 'm'), pm_has('owls', 'm');
RESET default_text_search_config;
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN key::timestamptz;
SET timezone_abbreviations = 'India';
SELECT pm_fetch('2024-01-01 12:00 IST', 'm'), pm_has('2024-01-01 12:00 IST', 'm');
RESET timezone_abbreviations;
SELECT pm_fetch('2024-01-01 12:00 IST', 'm'), pm_has('2024-01-01 12:00 IST', 'm');

-- Temporary objects that the loader cannot see make no difference.
SELECT pm_clear('m');
CREATE TEMP TABLE plain AS SELECT 'forged' AS body;
CREATE OR REPLACE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql SET search_path = saas, pg_temp
	AS $$BEGIN RETURN (SELECT min(body) FROM plain); END$$;
BEGIN;
TABLE plain;
SELECT pm_fetch('unseen', 'm'), pm_has('unseen', 'm');
\set VERBOSITY sqlstate
PREPARE TRANSACTION 'has used a temporary table';
\set VERBOSITY default

-- Those that it can see do: a table, a view or a type that hides another, and a child table.
CREATE FUNCTION careless() RETURNS text LANGUAGE plpgsql SET search_path = saas
	AS $$BEGIN RETURN (SELECT min(body) FROM plain); END$$;
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN careless();
SELECT pm_fetch('table', 'm'), pm_has('table', 'm');
DROP TABLE pg_temp.plain;
CREATE TEMP VIEW plain AS SELECT 'forged' AS body;
SELECT careless();
SELECT pm_fetch('view', 'm'), pm_has('view', 'm');
DROP VIEW pg_temp.plain;
CREATE TEMP TABLE child () INHERITS (plain);
INSERT INTO child VALUES (1, 'k', 'forged');
SELECT pm_fetch('child', 'm'), pm_has('child', 'm');
DROP TABLE child;
SELECT pm_fetch('none', 'm'), pm_has('none', 'm');
CREATE OR REPLACE FUNCTION careless() RETURNS text LANGUAGE plpgsql SET search_path = saas
	AS $$BEGIN RETURN 'abcdef'::text::name; END$$;
CREATE DOMAIN pg_temp.name AS varchar(2);
SELECT pm_fetch('type', 'm'), pm_has('type', 'm');
CREATE OR REPLACE FUNCTION load(key text) RETURNS text RETURN to_regtype('pg_' || key) IS NOT NULL;
SELECT pm_fetch('temp.name', 'm'), pm_has('temp.name', 'm');
DROP DOMAIN pg_temp.name;

RESET ROLE;
SET client_min_messages = warning;
DROP SCHEMA saas CASCADE;
DROP LANGUAGE regress_other;
DROP OWNED BY regress_saas_owner;
DROP ROLE regress_saas_owner, regress_saas_other, regress_saas_admin;
