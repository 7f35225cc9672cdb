-- Functions in PL/pgSQL, of any volatility.
\i test/lib/memoize.sql

CREATE TABLE accounts (id integer PRIMARY KEY, name text, last_login timestamptz);
CREATE TABLE entries (account integer, cents integer);
CREATE TABLE visits (account integer);
INSERT INTO accounts VALUES (1, 'Ann'), (2, 'Bob');
INSERT INTO entries VALUES (1, 10), (1, 20), (2, 5);

CREATE FUNCTION procedure(head text, body text, declarations text DEFAULT '') RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE FUNCTION %s LANGUAGE plpgsql AS %L', head, format('DECLARE %s BEGIN %s; END', declarations, body));
    RETURN (SELECT coalesce(string_agg(relation || ': ' || invalidated_by, '; '), 'nothing')
            FROM public.pm_memoize(split_part(head, '(', 1)::regproc::oid));
END $$;

-- Variables, loops, cursors and EXECUTE are all followed.
SELECT procedure('balance(who integer) RETURNS text', $$
    SELECT name INTO label FROM accounts WHERE id = who;
    FOR entry IN SELECT cents FROM entries WHERE account = who LOOP total := total + entry.cents; END LOOP;
    RETURN label || ' ' || total$$, 'label text; entry record; total integer := 0;');
SELECT procedure('largest(who integer) RETURNS integer',
    'OPEN rows; FETCH rows INTO found_cents; CLOSE rows; RETURN found_cents',
    'rows CURSOR FOR SELECT cents FROM entries WHERE account = who ORDER BY 1 DESC; found_cents integer;');
SELECT procedure('listed(who integer) RETURNS TABLE (n integer, twice integer)',
    $$RETURN QUERY EXECUTE 'SELECT cents, 2 * cents FROM entries WHERE account = $1 ORDER BY 1' USING who$$);
SELECT try('balance(1)'), try('largest(1)'), try('listed(1)');
INSERT INTO entries VALUES (2, 6);
SELECT try('balance(1)'), try('largest(1)'), try('listed(1)');
INSERT INTO entries VALUES (1, 30);
SELECT try('balance(1)'), try('largest(1)'), try('listed(1)');
SELECT provolatile FROM pg_proc WHERE proname = 'balance_cached';
ALTER FUNCTION balance STABLE;
SELECT provolatile FROM pg_proc WHERE proname = 'balance_cached';

-- An UPDATE of columns that no result reads invalidates nothing, until one does.
SELECT try('balance(1)');
UPDATE accounts SET last_login = '2000-01-01';
SELECT try('balance(1)');
SELECT procedure('seen(who integer) RETURNS date', 'RETURN (SELECT last_login::date FROM accounts WHERE id = who)');
SELECT try('seen(1)');
UPDATE accounts SET last_login = '2000-01-02';
SELECT try('seen(1)');

-- A table whose name is computed is found by a run.
SELECT procedure('counted(part text) RETURNS bigint', $$EXECUTE 'SELECT count(*) FROM vis' || part INTO n; RETURN n$$, 'n bigint;');
SELECT why($$counted('its')$$);
SELECT * FROM pm_memoize('counted(text)');
SELECT try($$counted('its')$$);

-- Each run is judged by what it did, and keeps its effects.
SELECT procedure('visit(who integer) RETURNS integer', 'IF who > 1 THEN INSERT INTO visits VALUES (who); END IF; RETURN who');
SELECT try('visit(1)'), why('visit(2)');
SELECT count(*) FROM visits;
SELECT procedure('loud(n integer) RETURNS integer', $$IF n > 1 THEN RAISE WARNING 'large'; END IF; RETURN n$$);
SELECT try('loud(1)'), why('loud(2)');
SELECT procedure('ratio(n integer) RETURNS integer', 'RETURN 10 / n; EXCEPTION WHEN division_by_zero THEN RETURN NULL');
SELECT try('ratio(2)'), why('ratio(0)');

CREATE DOMAIN past AS date CHECK (VALUE < now());
CREATE TABLE cases AS SELECT n, body, procedure('f' || n || '(word text) RETURNS date', body, declarations) FROM (VALUES
    (1, 'RETURN now()', ''),
    (2, 'RETURN d', 'd date := now();'),
    (3, $$IF false THEN NULL; ELSIF now() > '2000-01-01' THEN RETURN NULL; END IF$$, ''),
    (4, 'RETURN word', ''),
    (5, 'RETURN word::date', ''),
    (6, 'SELECT word INTO d; RETURN d', 'd date;'),
    (7, $$RETURN 'today'$$, ''),
    (8, $$RETURN date 'today' + 1$$, ''),
    (9, $$EXECUTE format('SELECT date %L', word) INTO d; RETURN d$$, 'd date;'),
    (10, 'RETURN d', $$d past := date '2000-01-01';$$),
    (11, 'OPEN c FOR SELECT 1; RETURN NULL', 'c refcursor;'),
    (12, $$PERFORM set_config('app.x', word, true); RETURN NULL$$, ''),
    (13, 'SET LOCAL work_mem = 1000; RETURN NULL', ''),
    (14, $$PERFORM FROM accounts FOR UPDATE; RETURN NULL$$, ''),
    (15, $$PERFORM pg_notify('c', word); RETURN NULL$$, ''),
    (16, 'RETURN NULL', ''),
    (17, $$RETURN '2000-01-01'$$, ''),
    (18, 'RETURN CURRENT_DATE', '')
) v (n, body, declarations);
SELECT body, why('f' || n || $$('today')$$) FROM cases ORDER BY n;
SELECT try($$f5('2000-01-01')$$);

-- A plan that the plain function has left behind is not trusted.
SELECT procedure('stopped() RETURNS timestamptz', $$RETURN timestamptz 'now'$$);
SELECT stopped() IS NOT NULL;
SELECT why('stopped()');

-- Nor is one that was made for a role with more privileges.
CREATE ROLE regress_memo_guest;
CREATE SCHEMA memo_private;
CREATE FUNCTION memo_private.secret() RETURNS integer RETURN 42;
SELECT procedure('peek() RETURNS integer', 'RETURN memo_private.secret()');
SELECT try('peek()');
SET ROLE regress_memo_guest;
SELECT result_of('peek_cached()');
RESET ROLE;
DROP SCHEMA memo_private CASCADE;
DROP ROLE regress_memo_guest;

-- A cursor of the caller's is no argument.
SELECT procedure('next_of(c refcursor) RETURNS integer', 'FETCH c INTO n; RETURN n', 'n integer;');
BEGIN;
DECLARE numbers CURSOR FOR SELECT generate_series(1, 3);
SELECT next_of_cached('numbers'), next_of_cached('numbers');
COMMIT;

-- Settings are inputs, whatever their names.
SELECT procedure('setting(which text) RETURNS text', $$RETURN current_setting('app.' || which)$$);
SET app.tenant = 'one';
SELECT try($$setting('tenant')$$);
SET app.tenant = 'two';
SELECT try($$setting('tenant')$$);
SET app.tenant = 'one';
SELECT try($$setting('tenant')$$);

-- With "clock", a result that read the clock is kept for that long.
SELECT count(*) FROM pm_memoize('f1(text)', clock => '1 hour');
SELECT why($$f1('')$$);
SELECT count(*) FROM pm_memoize('f1(text)');
SELECT why($$f1('')$$), prosrc FROM pg_proc WHERE proname = 'f1_cached';
SELECT count(*) FROM pm_memoize('stopped()', 'stopped_cached', clock => '20 ms');
CREATE TEMPORARY TABLE moments AS SELECT stopped_cached() AS at;
SELECT pg_sleep(0.05);
SELECT stopped_cached() > at FROM moments;
SELECT count(*) FROM pm_memoize('f1(text)', NULL, NULL, '0');
SELECT why($$f1('')$$);
SELECT pm_memoize('f1(text)', clock => '-1 s', size => '1MB');

-- What a hit within a run depends on, that run does too.
SELECT procedure('both_of() RETURNS text', $$RETURN balance_cached(1) || ', ' || balance_cached(2)$$);
SELECT balance_cached(1), both_of_cached();
SELECT try('both_of()');
INSERT INTO entries VALUES (1, 1);
SELECT both_of_cached();
DELETE FROM entries WHERE account = 2;
SELECT both_of_cached();

-- A size in the place of the name is pointed out, and a broken function keeps no other from repair.
CREATE FUNCTION names() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM visits';
SELECT count(*) FROM pm_memoize('names()', '16MB');
DROP TABLE visits;
SELECT count(*) > 0 FROM pm_memoized, pm_memoize(func);

DROP SCHEMA memo CASCADE;
