-- pm_memoize makes a cached form of a function.  try() calls it twice, beside the function itself.
\i test/lib/memoize.sql

CREATE TABLE regions (id integer PRIMARY KEY, rate numeric);
CREATE TABLE customers (id integer PRIMARY KEY, region integer);
CREATE TABLE orders (id integer, customer integer REFERENCES customers ON DELETE CASCADE, cents integer, note text);
CREATE TABLE visits (at integer);
INSERT INTO regions VALUES (1, 1.5);
INSERT INTO customers VALUES (7, 1), (8, 1), (9, 1);
INSERT INTO orders VALUES (1, 7, 10), (2, 7, 20), (3, 8, 5);

CREATE FUNCTION spent(who integer) RETURNS numeric STABLE LANGUAGE sql AS $$
    SELECT sum(o.cents * r.rate) FROM customers c JOIN orders o ON o.customer = c.id
    JOIN regions r ON r.id = c.region WHERE c.id = who $$;
SELECT * FROM pm_memoize('spent(integer)');
SELECT try('spent(7)'), try('spent(8)'), try('spent(9)'), try('spent(NULL)');
TABLE pm_memoized;
SELECT pg_get_function_arguments(oid), pg_get_function_result(oid), provolatile
FROM pg_proc WHERE proname = 'spent_cached';

-- A change voids the results that it concerns, for the old and for the new row, and no others.
UPDATE orders SET cents = 6 WHERE customer = 8;
SELECT try('spent(7)'), try('spent(8)');
UPDATE orders SET customer = 9 WHERE id = 3;
SELECT try('spent(7)'), try('spent(8)'), try('spent(9)');
UPDATE regions SET rate = 2;
SELECT try('spent(7)'), try('spent(9)');

-- COPY, MERGE, ON CONFLICT, cascades, replicated changes and TRUNCATE are seen.
COPY orders (id, customer, cents) FROM stdin;
4	8	100
\.
SELECT try('spent(7)'), try('spent(8)');
MERGE INTO orders o USING (VALUES (4)) v (id) ON o.id = v.id WHEN MATCHED THEN UPDATE SET cents = 200;
SELECT try('spent(7)'), try('spent(8)');
INSERT INTO customers VALUES (8, 2) ON CONFLICT (id) DO UPDATE SET region = 2;
SELECT try('spent(7)'), try('spent(8)');
SELECT define('count_orders(integer) RETURNS bigint', 'SELECT count(*) FROM orders WHERE customer = $1');
SELECT try('count_orders(8)');
DELETE FROM customers WHERE id = 8;
SELECT try('count_orders(8)');
SELECT try('spent(7)');
SET session_replication_role = replica;
UPDATE orders SET cents = 11 WHERE id = 1;
RESET session_replication_role;
SELECT try('spent(7)');
TRUNCATE orders;
SELECT try('spent(7)');
INSERT INTO orders VALUES (1, 7, 10), (2, 7, 20), (3, 9, 5);
SELECT try('spent(7)');

-- A transaction hits until it writes a table that the function reads.
BEGIN ISOLATION LEVEL REPEATABLE READ;
INSERT INTO visits VALUES (1);
SELECT try('spent(7)');
SAVEPOINT s;
UPDATE orders SET cents = 0 WHERE id = 3;
SELECT try('spent(7)'), try('spent(9)');
ROLLBACK TO s;
SELECT try('spent(7)'), try('spent(9)');
COMMIT;
SELECT try('spent(7)'), try('spent(9)');

-- A statement's rows are visible before their triggers have fired.
CREATE FUNCTION peek() RETURNS text VOLATILE LANGUAGE plpgsql AS $$ BEGIN RETURN try('spent(7)'); END $$;
UPDATE orders SET cents = 30 WHERE id = 2 RETURNING peek();
SELECT try('spent(7)');

-- That is so also when the statement's first call comes before its first row.
CREATE TABLE seats (show integer, taken bigint);
SELECT define('taken(integer) RETURNS bigint', 'SELECT count(*) FROM seats WHERE show = $1');
CREATE FUNCTION count_seats(show integer) RETURNS bigint VOLATILE LANGUAGE plpgsql
    AS $$ BEGIN RETURN taken_cached(show); END $$;
SELECT try('taken(1)');
INSERT INTO seats SELECT 1, count_seats(1) FROM generate_series(1, 3) RETURNING taken;
SELECT try('taken(1)');
INSERT INTO seats SELECT 2, count_seats(least(n, 2)) + 1 / (3 - n) FROM generate_series(1, 3) n;
SELECT try('taken(2)');

-- A cursor's snapshot is older than the transaction's own change, whose stamp it must not adopt.
BEGIN;
INSERT INTO visits VALUES (2);
DECLARE early CURSOR FOR SELECT spent_cached(n), spent(n) FROM unnest('{9, 7}'::integer[]) n;
FETCH early;
UPDATE orders SET cents = 40 WHERE id = 2;
FETCH early;
COMMIT;
SELECT try('spent(7)');

BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT try('spent(7)');
SELECT active, reason FROM pm_memoized WHERE func = 'spent(integer)'::regprocedure;
COMMIT;
SELECT pm_reset_stats('spent_cached_map');
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT spent_cached(7);
COMMIT;
SELECT spent_cached(7), spent_cached(7), spent_cached(1);
SELECT hits, misses, bypasses FROM pm_memoized WHERE func = 'spent(integer)'::regprocedure;

-- Every kind of result.
SELECT define('one_order(integer) RETURNS orders', 'SELECT * FROM orders WHERE id = $1');
SELECT try('one_order(1)'), try('one_order(0)');
SELECT define('all_orders(integer) RETURNS SETOF orders', 'SELECT * FROM orders WHERE customer = $1 ORDER BY id');
SELECT try('all_orders(7)'), try('all_orders(0)');
SELECT define('amounts(integer) RETURNS SETOF integer', 'SELECT nullif(cents, 10) FROM orders WHERE customer = $1 ORDER BY id');
SELECT try('amounts(7)'), try('amounts(0)');
SELECT define('lines(integer) RETURNS TABLE (id integer, label text)', $$SELECT id, 'No. ' || id FROM orders WHERE customer = $1 ORDER BY id$$);
SELECT try('lines(7)');
SELECT define('span(integer, OUT low integer, OUT high integer)', 'SELECT min(cents), max(cents) FROM orders WHERE customer = $1');
SELECT try('span(7)');
SELECT define('maybe_orders() RETURNS SETOF orders', 'SELECT o FROM generate_series(3, 4) n LEFT JOIN orders o ON o.id = n ORDER BY n');
SELECT try('maybe_orders()');
SELECT define('document(integer) RETURNS jsonb', $$SELECT jsonb_build_object('orders', jsonb_agg(o ORDER BY id)) FROM orders o WHERE customer = $1$$);
SELECT try('document(9)');
SELECT define('nothing(integer) RETURNS void', 'SELECT 1; SELECT id FROM orders WHERE id = $1');
SELECT try('nothing(1)');

-- Sets also in FROM, for each row of a query, given up early, and read backwards.
SELECT c.id, l.* FROM customers c, lines_cached(c.id) l ORDER BY 1, 2;
SELECT * FROM maybe_orders_cached() WITH ORDINALITY;
SELECT id, (SELECT amounts_cached(c.id) LIMIT 1), (SELECT amounts(c.id) LIMIT 1) FROM customers c ORDER BY id;
BEGIN;
DECLARE back SCROLL CURSOR FOR SELECT id FROM all_orders_cached(7);
FETCH LAST FROM back;
FETCH PRIOR FROM back;
COMMIT;

-- Another connection numbers its anonymous row types differently.
SELECT try('span(7)');
\connect
SET search_path = memo, public;
SELECT ROW(1, 'a', true), ROW('b');
SELECT try('span(7)'), try('lines(7)'), to_json(span_cached(7));

-- Every kind of argument.  Values that are equal but differ in their bytes are kept apart.
SELECT define('show(a text, b numeric DEFAULT 1.0, VARIADIC c integer[] DEFAULT ''{}'') RETURNS text',
              'SELECT concat_ws($$/$$, left(a, 3), length(a), b, c)');
SELECT try($$show('x')$$), try($$show('x', 1.00)$$), try($$show(NULL, NULL, 1, 2)$$), try($$show('')$$);
SELECT try($$show(repeat('a', 9000))$$), try($$show(repeat('a', 9001))$$);
SELECT try($$show(repeat('a', 2000000))$$);
SELECT define('named(a integer, b integer) RETURNS integer', 'SELECT a - b');
SELECT try('named(b => 1, a => 3)');
SELECT define('owner_of(orders) RETURNS integer', 'SELECT region FROM customers WHERE id = $1.customer');
SELECT try('owner_of(one_order(1))');
SELECT define('strictly(integer) RETURNS SETOF integer STRICT', 'SELECT coalesce($1, 0)');
SELECT try('strictly(NULL)'), try('strictly(1)');

-- Both forms of body, and IMMUTABLE.
CREATE FUNCTION rate(region integer) RETURNS numeric STABLE RETURN (SELECT rate FROM regions WHERE id = region);
CREATE FUNCTION twice(n integer) RETURNS integer IMMUTABLE BEGIN ATOMIC SELECT 2 * n; END;
SELECT * FROM pm_memoize('rate(integer)') UNION ALL SELECT * FROM pm_memoize('twice(integer)');
SELECT try('rate(1)'), try('twice(4)');

-- An error is the function's own, and is not stored.
SELECT define('share(integer) RETURNS integer', 'SELECT 100 / cents FROM orders WHERE id = 1 / $1');
SELECT try('share(0)'), try('share(1)');

-- A result that is too large is returned, and one that lies in a TOAST table is stored whole.
SELECT define('filler(integer) RETURNS SETOF text', $$SELECT repeat('x', 1000) FROM generate_series(1, $1)$$);
SELECT define('many(integer) RETURNS SETOF orders', 'SELECT o FROM orders o, generate_series(1, $1) WHERE id = 1');
SELECT split_part(try(call), ':', 1) FROM unnest('{filler(20), filler(20000), many(20), many(200000)}'::text[]) call;
ALTER TABLE orders ALTER note SET STORAGE EXTERNAL;
UPDATE orders SET note = repeat('n', 20000) WHERE id = 1;
SELECT define('note(integer) RETURNS text', 'SELECT note FROM orders WHERE id = $1');
SELECT left(try('note(1)'), 15), left(try('all_orders(7)'), 25);
SELECT length(note_cached(1));

-- In a parallel query the function just runs.
ALTER FUNCTION twice PARALLEL SAFE;
ALTER FUNCTION twice_cached PARALLEL SAFE;
SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
SELECT sum(twice_cached(cents)), sum(twice(cents)) FROM orders;
RESET parallel_setup_cost; RESET parallel_tuple_cost; RESET min_parallel_table_scan_size;

-- The map can be emptied, resized and given a lifetime.
SELECT try('rate(1)');
SELECT pm_clear('rate_cached_map');
SELECT try('rate(1)');
SELECT * FROM pm_memoize('rate(integer)', size => '2MB');
SELECT size_bytes, items FROM pm_stats WHERE map = 'rate_cached_map'::regclass;
SELECT try('rate(1)');
ALTER FOREIGN TABLE rate_cached_map OPTIONS (ttl '10 ms');
SELECT try('rate(2)', 1), pg_sleep(0.05), try('rate(2)', 1);

-- Calling pm_memoize again is harmless.
SELECT try('spent(7)');
SELECT * FROM pm_memoize('spent(integer)');
SELECT try('spent(7)');

-- The name can be chosen, once.
CREATE FUNCTION region_of(id integer) RETURNS integer STABLE LANGUAGE sql
    AS 'SELECT region FROM customers WHERE customers.id = id';
SELECT * FROM pm_memoize('region_of(integer)', 'spent');
\echo :LAST_ERROR_SQLSTATE
SELECT * FROM pm_memoize('region_of(integer)', '');
SELECT * FROM pm_memoize('region_of(integer)', size => 'large');
SELECT * FROM pm_memoize(NULL);

-- This function's argument is hidden by a column.
SELECT * FROM pm_memoize('region_of(integer)', 'quick region');
SELECT "quick region"(9), region_of(9);
SELECT * FROM pm_memoize('region_of(integer)', 'other');

-- pm_unmemoize leaves the triggers that others need.
SELECT pm_unmemoize('spent(integer)');
SELECT to_regproc('spent_cached'), to_regclass('spent_cached_map'), try('count_orders(7)');
INSERT INTO orders VALUES (5, 7, 1);
SELECT try('count_orders(7)');
SELECT pm_unmemoize('spent(integer)');
SELECT count(pm_unmemoize(func)) FROM pm_memoized;
SELECT count(*) FROM pg_trigger WHERE tgfoid = 'partmap_memo_stamp'::regproc;
SELECT count(*) FROM pg_class WHERE relnamespace = 'memo'::regnamespace AND relkind = 'f';

SET client_min_messages = warning;
DROP SCHEMA memo CASCADE;
