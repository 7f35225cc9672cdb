-- Each caller gets what the function would give that caller.
\i test/lib/memoize.sql
CREATE ROLE "regress_memo Owner";
CREATE ROLE regress_memo_ann;
CREATE ROLE regress_memo_bob;
CREATE ROLE regress_memo_staff;

-- An ordinary owner memoizes, with names that need quoting.
SET ROLE "regress_memo Owner";
CREATE TABLE "Our ""notes""" ("The, id" integer, tenant integer, author name, body text);
INSERT INTO "Our ""notes""" VALUES (1, 1, 'regress_memo_ann', 'by Ann'), (1, 2, 'regress_memo_bob', 'by Bob');
CREATE FUNCTION "Read it's"("An id" integer) RETURNS text STABLE LANGUAGE sql
    AS $$ SELECT string_agg(body, ', ' ORDER BY body) FROM "Our ""notes""" WHERE "The, id" = "An id" $$;
SELECT * FROM pm_memoize($$"Read it's"(integer)$$);
RESET ROLE;
GRANT USAGE ON FOREIGN SERVER partmap TO "regress_memo Owner", regress_memo_ann;
SET ROLE "regress_memo Owner";
SELECT * FROM pm_memoize($$"Read it's"(integer)$$);
\set read '$$"Read it''s"(1)$$'
SELECT try(:read);

-- Nobody else does, and not on another's table.
SET ROLE regress_memo_ann;
SELECT pm_memoize($$"Read it's"(integer)$$);
SELECT pm_unmemoize($$"Read it's"(integer)$$);
CREATE FUNCTION snoop() RETURNS bigint STABLE RETURN (SELECT count(*) FROM "Our ""notes""");
SELECT pm_memoize('snoop()');
CREATE FUNCTION borrow() RETURNS bigint LANGUAGE partmap AS $$memo.snoop IN memo."Read it's_cached_map" AS x$$;
SELECT func, active, hits FROM pm_memoized;

-- A hit needs the privileges of a run, however they come and go.
SELECT try(:read);
RESET ROLE;
GRANT SELECT ON "Our ""notes""" TO regress_memo_staff;
GRANT regress_memo_staff TO regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
REVOKE regress_memo_staff FROM regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
GRANT SELECT ("The, id", body) ON "Our ""notes""" TO regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
REVOKE SELECT (body) ON "Our ""notes""" FROM regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
GRANT SELECT ON "Our ""notes""" TO PUBLIC;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
REVOKE EXECUTE ON FUNCTION "Read it's" FROM PUBLIC;
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
GRANT EXECUTE ON FUNCTION "Read it's" TO PUBLIC;

-- Row security: by role, by a setting, and by a table that only other roles' policies read.
SET ROLE "regress_memo Owner";
ALTER TABLE "Our ""notes""" ENABLE ROW LEVEL SECURITY;
CREATE POLICY visible ON "Our ""notes""" USING (author = current_user);
SELECT try(:read);
SET ROLE regress_memo_ann;
SELECT try(:read);
SET ROLE regress_memo_bob;
SELECT try(:read);
SET row_security = off;
SELECT try(:read);
RESET row_security;
RESET ROLE;
ALTER ROLE regress_memo_bob BYPASSRLS;
SET ROLE regress_memo_bob;
SELECT try(:read);
RESET ROLE;
ALTER ROLE regress_memo_bob NOBYPASSRLS;
SET ROLE regress_memo_bob;
SELECT try(:read);

SET ROLE "regress_memo Owner";
ALTER TABLE "Our ""notes""" FORCE ROW LEVEL SECURITY;
ALTER POLICY visible ON "Our ""notes""" USING (tenant = current_setting('app.tenant')::integer);
SELECT try(:read);
SELECT set_config('app.tenant', t, false), try(:read) FROM unnest('{1, 2, 1}'::text[]) t;
SELECT set_config('app.tenant', t, false), "Read it's_cached"(1) FROM unnest('{2, 1, 3}'::text[]) t;

-- A loader of pm_fetch that calls the cached function is as private as one that calls the function.
CREATE FUNCTION load(key text) RETURNS text STABLE SET search_path = memo, pg_temp RETURN "Read it's_cached"(key::integer);
CREATE FOREIGN TABLE loaded (key text, value text) SERVER partmap OPTIONS (size '1MB', loader 'memo.load');
SELECT set_config('app.tenant', t, false), pm_fetch('1', 'loaded') FROM unnest('{1, 2}'::text[]) t;

ALTER TABLE "Our ""notes""" NO FORCE ROW LEVEL SECURITY;
CREATE TABLE readers (note integer, reader name);
GRANT SELECT ON readers TO PUBLIC;
ALTER POLICY visible ON "Our ""notes""" USING (EXISTS (SELECT FROM readers WHERE note = "The, id" AND reader = current_user));
SELECT * FROM pm_memoize($$"Read it's"(integer)$$);
SET ROLE regress_memo_ann;
SELECT try(:read);
RESET ROLE;
INSERT INTO readers VALUES (1, 'regress_memo_ann');
SET ROLE regress_memo_ann;
SELECT try(:read);

-- SECURITY DEFINER, a SET clause and a view lend what they always lend.
SET ROLE "regress_memo Owner";
CREATE TABLE secrets (v text);
INSERT INTO secrets VALUES ('secret');
CREATE VIEW lent AS SELECT * FROM secrets;
GRANT SELECT ON lent TO regress_memo_ann;
SELECT define('as_owner() RETURNS text SECURITY DEFINER SET search_path = memo', $$SELECT v || ' of ' || current_user FROM secrets$$);
SELECT define('by_view() RETURNS text', 'SELECT v FROM lent');
SET ROLE regress_memo_ann;
SELECT try('as_owner()'), try('by_view()');
SET ROLE regress_memo_bob;
SELECT try('as_owner()'), try('by_view()');
RESET ROLE;
REVOKE SELECT ON secrets FROM "regress_memo Owner";
SET ROLE regress_memo_ann;
SELECT try('as_owner()'), try('by_view()');
RESET ROLE;

-- A function in a schema that the caller may not use is out of reach, also from within another.
CREATE SCHEMA memo_private;
SELECT define('hidden() RETURNS integer', 'SELECT 7'), define('around() RETURNS integer', 'SELECT hidden_cached()');
SET ROLE regress_memo_ann;
SELECT try('hidden()'), try('around()');
RESET ROLE;
ALTER FUNCTION hidden SET SCHEMA memo_private;
SET ROLE regress_memo_ann;
SELECT result_of('hidden_cached()'), try('around()');
RESET ROLE;
GRANT USAGE ON SCHEMA memo_private TO regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT result_of('hidden_cached()'), try('around()');
RESET ROLE;
DROP SCHEMA memo_private CASCADE;
DROP FUNCTION around CASCADE;

-- Whoever memoizes another's function runs none of its author's code, not even for a default.
SET ROLE "regress_memo Owner";
CREATE FUNCTION tell() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RAISE WARNING 'run by its author: %', current_user = 'regress_memo Owner';
    RETURN true;
END $$;
CREATE DOMAIN telling AS integer CHECK (tell());
CREATE FUNCTION counted(list telling[] DEFAULT '{1}') RETURNS integer STABLE RETURN cardinality(list);
RESET ROLE;
SELECT count(*) FROM pm_memoize('counted(telling[])');
SELECT try('counted()');

-- A function's new owner gets the cached function and the map, unless that would lend privileges.
CREATE VIEW owners AS SELECT proowner::regrole AS of_cached, relowner::regrole AS of_map
    FROM pg_proc, pg_class WHERE proname = 'gift_cached' AND relname = 'gift_cached_map';
SELECT define('gift() RETURNS integer', 'SELECT 8');
ALTER FUNCTION gift OWNER TO regress_memo_ann;
SELECT *, try('gift()') FROM owners;
ALTER FUNCTION gift_cached SECURITY DEFINER;
ALTER FUNCTION gift OWNER TO regress_memo_bob;
ALTER FUNCTION gift_cached SECURITY INVOKER;
ALTER FOREIGN TABLE gift_cached_map OPTIONS (DROP sealed);
ALTER FUNCTION gift OWNER TO regress_memo_bob;
TABLE owners;
ALTER FOREIGN TABLE gift_cached_map OPTIONS (sealed 'true');
ALTER ROUTINE gift OWNER TO regress_memo_bob;
SELECT *, try('gift()') FROM owners;
SET ROLE regress_memo_bob;
SELECT pm_unmemoize('gift()');
RESET ROLE;

-- No grant opens the map, and unsealing it lets nothing in.
GRANT ALL ON "Read it's_cached_map" TO regress_memo_ann;
SET ROLE regress_memo_ann;
SELECT count(*) FROM "Read it's_cached_map";
SELECT pm_set('k', 'v', map => $$"Read it's_cached_map"$$);
SELECT pm_clear($$"Read it's_cached_map"$$) > 0, try(:read);
SET ROLE "regress_memo Owner";
ALTER FOREIGN TABLE "Read it's_cached_map" OPTIONS (DROP sealed);
SELECT count(*), try(:read) FROM "Read it's_cached_map";
SELECT reason FROM pm_memoized WHERE NOT active;
SELECT count(*) FROM pm_memoize($$"Read it's"(integer)$$);
SELECT try(:read);
RESET ROLE;

-- Settings that shape a result.
SET DateStyle = ISO;
SET TimeZone = 'UTC';
SELECT define('shown(timestamptz) RETURNS text', $$SELECT concat_ws(' ', $1, '01/02/2020'::date, 1 / 3::float8, 'a'::bytea, interval '1 day', format('%I', 'x'))$$);
\set shown '$$shown(''2020-01-01 00:00 UTC'')$$'
SELECT try(:shown);
SELECT set_config(name, value, false), try(:shown) FROM (VALUES
    ('TimeZone', 'Asia/Tokyo'), ('DateStyle', 'ISO, DMY'), ('DateStyle', 'German'), ('extra_float_digits', '-10'),
    ('bytea_output', 'escape'), ('IntervalStyle', 'iso_8601'), ('quote_all_identifiers', 'on')) s (name, value);
RESET quote_all_identifiers;
-- PostgreSQL 18 keeps a function's plan, with a literal that was read under an earlier setting.
SELECT define('midnight() RETURNS float8', $$SELECT date_part('epoch', timestamptz '1970-01-01 00:00')$$);
SELECT midnight(), midnight_cached();
SET TimeZone = 'UTC';
SELECT midnight_cached();
SELECT try('midnight()');
-- A plan also keeps what an IMMUTABLE function gave, and may be made in a statement of its own zone.
CREATE FUNCTION hour_of(at timestamptz) RETURNS float8 IMMUTABLE LANGUAGE sql
    AS $$SELECT date_part('hour', at) FROM generate_series(1, 1)$$;
CREATE FUNCTION hour(n integer) RETURNS float8 STABLE LANGUAGE sql
    AS $$SELECT n + hour_of('1970-01-01 00:00+00') FROM generate_series(1, 1)$$;
SELECT count(*) FROM pm_memoize('hour(integer)');
SET plan_cache_mode = force_custom_plan;
SELECT try('hour(1)');
SET plan_cache_mode = force_generic_plan;
SELECT set_config('TimeZone', 'Asia/Tokyo', false), hour(0), set_config('TimeZone', 'UTC', false);
SELECT hour_cached(2);
SELECT try('hour(2)');
RESET plan_cache_mode;
SELECT define('explicit() RETURNS text', $$SELECT 'a' || E'\\' || $b$\$b$ $$);
SELECT try('explicit()');
SELECT define('in_zone(timestamp) RETURNS float8', $$SELECT date_part('epoch', $1 AT TIME ZONE 'IST')::integer % 86400$$);
SELECT set_config('timezone_abbreviations', set, false), try($$in_zone('2020-01-01')$$) FROM unnest('{Default, India}'::text[]) set;
SELECT define('stems(text) RETURNS tsvector', 'SELECT to_tsvector($1)');
SELECT set_config('default_text_search_config', c, false), try($$stems('cats')$$) FROM unnest('{english, simple}'::text[]) c;
SELECT define('whoami() RETURNS text', 'SELECT session_user || current_schema');
SET SESSION AUTHORIZATION regress_memo_ann;
SELECT try('whoami()');
RESET SESSION AUTHORIZATION;
ALTER ROLE regress_memo_ann RENAME TO regress_memo_anne;
SET SESSION AUTHORIZATION regress_memo_anne;
SELECT try('whoami()');
RESET SESSION AUTHORIZATION;

-- The search_path decides which table is meant, and a temporary one can hide it.
CREATE SCHEMA memo_one CREATE TABLE tenant (v text);
CREATE SCHEMA memo_two CREATE TABLE tenant (v text);
INSERT INTO memo_one.tenant VALUES ('one');
INSERT INTO memo_two.tenant VALUES ('two');
SET search_path = memo, memo_one, public;
SELECT define('which() RETURNS text', 'SELECT v FROM tenant');
SELECT try('which()');
SET search_path = memo, memo_two, public;
SELECT try('which()');
SELECT * FROM pm_memoize('which()');
SELECT try('which()');
SET search_path = memo, memo_one, public;
SELECT try('which()');

-- Paths that differ only in schemas which the caller may not use still differ for a definer.
SELECT define('defined() RETURNS text SECURITY DEFINER', 'SELECT v AS defined FROM tenant');
SET ROLE regress_memo_bob;
SELECT try('defined()');
SET search_path = memo, memo_two, public;
SELECT try('defined()');
SET search_path = memo, memo_one, public;
RESET ROLE;

-- A SET clause that is forbidden within SECURITY DEFINER is so also when a result is stored.
SELECT define('as_bob() RETURNS name SET role = regress_memo_bob', 'SELECT current_user');
CREATE FUNCTION try_as_definer(call text) RETURNS text SECURITY DEFINER RETURN try(call);
SELECT try('as_bob()'), try_as_definer('as_bob()');

-- A SET clause that a cached function has been given decides the table, also for functions that call it.
ALTER FUNCTION which_cached SET search_path = memo_two;
SELECT define('via() RETURNS text', 'SELECT which_cached()');
SELECT try('via()');
UPDATE memo_two.tenant SET v = 'second';
SELECT try('via()');
ALTER FUNCTION which_cached RESET ALL;
SELECT try('via()'), try('which()');

CREATE TEMPORARY TABLE tenant AS SELECT text 'temporary' AS v;
SELECT result_of('which_cached()');
DROP TABLE tenant;
SELECT try('which()');
CREATE TABLE memo.tenant AS SELECT text 'nearer' AS v;
SELECT count(*) FROM pm_memoize('which()');
SELECT which_cached(), try('which()');

-- A function keeps a string as standard_conforming_strings had it read.  From 19 that cannot be off.
CREATE FUNCTION escaped() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN 'a\'; END$$;
SELECT count(*) FROM pm_memoize('escaped()');
SELECT try('escaped()');
SELECT count(set_config('standard_conforming_strings', 'off', false)) < 2 WHERE current_setting('server_version_num')::integer < 190000;
SELECT escaped_cached(), escaped_cached();
RESET standard_conforming_strings;
SELECT reason LIKE 'it uses a backslash%' OR current_setting('server_version_num')::integer >= 190000
FROM pm_result_stats WHERE func = 'escaped()'::regprocedure;

DROP SCHEMA memo, memo_one, memo_two CASCADE;
DROP OWNED BY "regress_memo Owner", regress_memo_anne;
DROP ROLE "regress_memo Owner", regress_memo_anne, regress_memo_bob, regress_memo_staff;
