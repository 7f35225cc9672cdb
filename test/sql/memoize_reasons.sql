-- A run whose result could change unseen is not stored, and the reason says why.
\i test/lib/memoize.sql

CREATE TABLE events (id integer, at timestamptz, day text, words text);
CREATE TEMPORARY TABLE scratch (id integer);
CREATE MATERIALIZED VIEW frozen AS SELECT id FROM events;
CREATE SEQUENCE numbers;
SET app.x = 'y';
CREATE VIEW recent AS SELECT * FROM events WHERE at > now();
CREATE FUNCTION procedural(integer) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
CREATE FUNCTION indirect() RETURNS boolean STABLE RETURN procedural(1);
CREATE FUNCTION undeclared() RETURNS integer RETURN 1;
CREATE FUNCTION mislabelled() RETURNS bigint IMMUTABLE RETURN (SELECT count(*) FROM events);
CREATE FUNCTION since(moment timestamptz DEFAULT now()) RETURNS timestamptz STABLE RETURN moment;
CREATE FUNCTION step(integer, integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
CREATE AGGREGATE stepped(integer) (sfunc = step, stype = integer);
CREATE AGGREGATE setting_of(boolean) (sfunc = current_setting, stype = text, initcond = 'work_mem');
CREATE AGGREGATE app_setting(text) (sfunc = textcat, stype = text, initcond = 'app.', finalfunc = current_setting);
CREATE AGGREGATE latest(timestamptz) (sfunc = timestamptz_larger, stype = timestamptz, initcond = 'now');
CREATE OPERATOR ### (function = step, leftarg = integer, rightarg = integer);
CREATE DOMAIN checked AS integer CHECK (procedural(VALUE));
CREATE TABLE guarded (id integer);
ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
CREATE POLICY others ON guarded USING (procedural(id));
CREATE TABLE mixed (key text, value text);
CREATE FOREIGN TABLE mixed_child () INHERITS (mixed) SERVER partmap;

CREATE TABLE cases AS SELECT n, body, define('f' || n || '() RETURNS text', 'SELECT (' || body || ')::text') FROM unnest(ARRAY[
    'procedural(1)', 'indirect()', 'SELECT stepped(id) FROM events', '1 ### 2', '1::checked',
    $$'{1}'::checked[]$$, 'SELECT id FROM guarded',
    'now()', 'current_date', 'age(timestamp ''2000-01-01'')', 'since()', 'SELECT id FROM recent',
    $$'today'::date$$, $$'[2000-01-01,NOW)'::tsrange$$, $$'12:00'::timetz$$, $$SELECT coalesce(words, 'today')::date FROM events$$,
    $$SELECT d FROM jsonb_to_record('{}') AS r (d date)$$, $$jsonb_populate_record(NULL::events, '{}')$$,
    $$jsonb_populate_record(ROW(date '2000-01-01'), '{"f1": "now"}')$$,
    'SELECT setting_of(true)', $$SELECT app_setting('x')$$, 'SELECT latest(at) FROM events',
    $$WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r) CYCLE n SET c TO date 'epoch' DEFAULT date 'today' USING p SELECT 1$$,
    'random()', 'undeclared()', 'mislabelled()', $$nextval('numbers')$$, 'SELECT last_value FROM numbers',
    'SELECT count(*) FROM pg_class', 'SELECT count(*) FROM pg_settings', $$'events'::regclass$$,
    $$to_json(ROW('events'::regclass))$$, $$has_table_privilege('events', 'SELECT')$$, 'pg_backend_pid()',
    'SELECT current_setting(day) FROM events', $$current_setting('data_directory')$$,
    'SELECT key FROM pm_default', $$pm_get('k')$$, 'SELECT key FROM mixed', 'SELECT id FROM scratch', 'SELECT id FROM frozen',
    'SELECT xmax FROM events', 'SELECT id FROM events TABLESAMPLE SYSTEM (50)'
]) WITH ORDINALITY u (body, n);
INSERT INTO events VALUES (1, '2000-01-01', 'timezone');
INSERT INTO guarded VALUES (1);
SELECT body, why('f' || n || '()') FROM cases ORDER BY n;
TRUNCATE events;

-- These could never be stored.
SELECT define('f(anyelement) RETURNS text', 'SELECT $1::text');
SELECT define('f() RETURNS record', 'SELECT 1, 2');
SELECT define('f(OUT a integer, OUT b record)', 'SELECT 1, ROW(2)');
SELECT define('pg_temp.f() RETURNS integer', 'SELECT 12345');

-- The error has its SQLSTATE, the cause and a way out, and nothing is left behind.
SELECT count(*) FROM pm_memoized;
SELECT pm_memoize('stepped(integer)');
\echo :LAST_ERROR_SQLSTATE
SELECT pm_memoize('abs(integer)');
SELECT pm_memoize(1);
SELECT count(*) FROM pm_memoized;

-- These are safe.
SELECT define('b() RETURNS text', $$SELECT 'now, ' || extract(year FROM date '2000-01-02') || since('2000-01-01 UTC')::date$$);
SELECT define('c() RETURNS bigint', $$SELECT count(to_date(day, 'YYYY-MM-DD')) + count(tableoid) FROM events$$);
SELECT define('d() RETURNS bigint', 'SELECT count(*) FROM ONLY mixed');
SELECT split_part(try(call), ':', 1) FROM unnest('{b(), c(), d()}'::text[]) call;

-- An argument may be read as a date.  The calls in which it asks for the clock bypass the cache.
SELECT define('on_day(text) RETURNS bigint', 'SELECT count(*) FROM events WHERE at::date = $1::date');
SELECT try($$on_day('2000-01-01')$$), try($$on_day('Today')$$);

-- A cached function that is written by hand must match its function.
CREATE FUNCTION forged() RETURNS integer LANGUAGE partmap AS 'memo.b IN memo.b_cached_map AS forged';
CREATE FUNCTION forged() RETURNS text LANGUAGE partmap AS 'memo.b IN memo.events AS forged';
CREATE FUNCTION forged() RETURNS text LANGUAGE partmap AS 'SELECT 1';
CREATE FUNCTION forged(a text DEFAULT (NULL::pm_default).key) RETURNS bigint STABLE
    LANGUAGE partmap AS 'memo.on_day IN memo.on_day_cached_map AS forged';
SELECT pg_get_function_arguments(objid), pg_describe_object(refclassid, refobjid, refobjsubid) FROM pg_depend
WHERE classid = 'pg_proc'::regclass AND objid = 'forged'::regproc AND refclassid IN (classid, 'pg_class'::regclass) ORDER BY 2;
SELECT pm_memoize('b_cached()');
SELECT partmap_memo_call();
CREATE FUNCTION circle() RETURNS text STABLE LANGUAGE partmap AS 'memo.b_cached IN memo.b_cached_map AS circle';
CREATE OR REPLACE FUNCTION b_cached() RETURNS text STABLE LANGUAGE partmap AS 'memo.circle IN memo.b_cached_map AS b';
SET max_stack_depth = '200kB';
SELECT result_of('circle()'), result_of($$define('around() RETURNS text', 'SELECT circle()')$$);
RESET max_stack_depth;
CREATE TRIGGER early BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION partmap_memo_stamp();
INSERT INTO events VALUES (1);

DROP SCHEMA memo CASCADE;
