-- Watched tables, and the cache of statements.
\i test/lib/memoize.sql

CREATE TABLE customers (id integer PRIMARY KEY, name varchar(20), seen date);
CREATE TABLE orders (id integer PRIMARY KEY, customer integer, item integer, cents integer);
CREATE TABLE items (id bigint PRIMARY KEY, label text) PARTITION BY HASH (id);
CREATE TABLE items0 PARTITION OF items FOR VALUES WITH (modulus 2, remainder 0);
CREATE TABLE items1 PARTITION OF items FOR VALUES WITH (modulus 2, remainder 1);
CREATE INDEX ON orders (customer);
CREATE VIEW names AS SELECT name FROM customers;
INSERT INTO customers SELECT n, 'customer ' || n FROM generate_series(1, 50) n;
INSERT INTO items SELECT n, 'item ' || n FROM generate_series(1, 50) n;
INSERT INTO orders SELECT n, n / 2, n / 2, n FROM generate_series(1, 100) n;

SELECT * FROM pm_watch_schema('memo');
CREATE INDEX ON orders (item, cents);
SELECT pm_watch('orders');
SELECT * FROM pm_watched ORDER BY relation::text;
ALTER TABLE items1 DISABLE TRIGGER partmap_memo_items;
SELECT relation FROM pm_watched WHERE NOT active ORDER BY relation::text;
SELECT pm_watch('items');
SELECT count(*) FROM pm_watched WHERE NOT active;
SELECT pm_watch('names');
SELECT pm_watch('pg_class');

-- Says how the statements since its last call were served.
CREATE FUNCTION served() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    before CONSTANT bigint[] := current_setting('memo.counts');
    now CONSTANT bigint[] := (SELECT ARRAY[coalesce(sum(hits), 0), coalesce(sum(misses), 0), coalesce(sum(bypasses), 0)]
                              FROM public.pm_result_stats WHERE query !~ 'served|pm_');
BEGIN
    PERFORM set_config('memo.counts', now::text, false);
    RETURN format('hits %s, misses %s, bypasses %s', now[1] - before[1], now[2] - before[2], now[3] - before[3]);
END $$;
CREATE TABLE unwatched (n integer);
SET memo.counts = '{0,0,0}';
SELECT served() IS NOT NULL;
SET partmap.query_cache = on;
SET partmap.query_cache_min_time = 0;

-- Comments do not matter, and other rows and unread columns do not.
\set page 'SELECT name, label, cents FROM customers c JOIN orders o ON o.customer = c.id JOIN items i ON i.id = o.item WHERE c.id = 7 ORDER BY 3'
:page;
/* again */ :page /* request 2 */;
SELECT served();
UPDATE items SET label = 'other' WHERE id = 8;
UPDATE customers SET seen = '2000-01-01';
INSERT INTO orders VALUES (101, 8, 7, 1);
:page;
SELECT served();
UPDATE items SET label = 'renamed' WHERE id = 7;
:page;
SELECT served();

-- The same under a hash join and a merge join.
SET enable_nestloop = off;
UPDATE items SET label = 'hashed' WHERE id = 7;
:page;
UPDATE items SET label = 'another' WHERE id = 9;
:page;
SET enable_hashjoin = off;
UPDATE items SET label = 'merged' WHERE id = 7;
:page;
UPDATE items SET label = 'yet another' WHERE id = 9;
:page;
SELECT served();

-- Values are not passed to a side that an outer join keeps.
RESET enable_hashjoin;
\set all 'SELECT count(*), count(o.id) FROM customers c LEFT JOIN orders o ON o.customer = c.id AND o.id = 14'
:all;
INSERT INTO customers VALUES (60, 'new');
:all;

-- Nor from a side that has not run to its end, nor in both directions.
SET enable_hashjoin = off;
SET enable_sort = off;
\set pairs 'SELECT count(*) FROM customers c JOIN orders o ON o.id = c.id'
:pairs;
INSERT INTO customers VALUES (90, 'beyond');
:pairs;
INSERT INTO customers VALUES (200, 'far beyond');
:pairs;
INSERT INTO orders VALUES (200, 0, 0, 0);
:pairs;
BEGIN;
INSERT INTO customers VALUES (150, 'pair');
INSERT INTO orders VALUES (150, 0, 0, 0);
COMMIT;
:pairs;
RESET enable_nestloop; RESET enable_hashjoin; RESET enable_sort;
SELECT served();

-- A transaction sees its own writes, and EXPLAIN shows the real plan.
BEGIN;
UPDATE customers SET name = 'mine' WHERE id = 7;
:page;
ROLLBACK;
SELECT served();
PREPARE lookup AS SELECT name FROM customers WHERE id = 3;
EXECUTE lookup;
DEALLOCATE lookup;
PREPARE lookup AS SELECT name FROM customers WHERE id = 3;
EXECUTE lookup;
EXPLAIN (COSTS OFF) EXECUTE lookup;
UPDATE customers SET name = 'third' WHERE id = 3;
EXECUTE lookup;
EXECUTE lookup;
SELECT served();

-- Parameters, under custom and generic plans.
PREPARE total(integer[]) AS SELECT sum(cents) FROM orders WHERE customer = ANY ($1);
EXECUTE total('{1,2}');
EXECUTE total('{3}');
SET plan_cache_mode = force_generic_plan;
EXECUTE total('{1,2}');
DELETE FROM orders WHERE id = 6;
EXECUTE total('{1,2}');
EXECUTE total('{3}');
RESET plan_cache_mode;
SELECT served();

-- A prepared statement keeps what its literals meant.
SET TimeZone = 'UTC';
PREPARE noon AS SELECT extract(epoch FROM timestamptz '2000-01-01 12:00');
EXECUTE noon;
DEALLOCATE noon;
SET TimeZone = 'Asia/Tokyo';
PREPARE noon AS SELECT extract(epoch FROM timestamptz '2000-01-01 12:00');
SET TimeZone = 'UTC';
EXECUTE noon;
RESET TimeZone;

-- A temporary table hides a watched one.
SELECT count(*) FROM customers;
CREATE TEMPORARY TABLE customers (id integer);
SELECT count(*) FROM customers;
DROP TABLE pg_temp.customers;

-- The reason names the cause and the cure.
SELECT count(*) FROM unwatched;
SELECT now() IS NULL;
SELECT ROW(id, name) FROM customers WHERE id = 1;
SELECT id FROM customers WHERE id = 1 FOR UPDATE;
SELECT query, reason FROM pm_result_stats WHERE query ~ 'unwatched$|^SELECT (now|ROW)|UPDATE$' ORDER BY query COLLATE "C";
SELECT served() IS NOT NULL;
SET partmap.query_cache_clock = '1h';
SELECT now() IS NULL;
SELECT now() IS NULL;
RESET partmap.query_cache_clock;
SELECT now() IS NULL;
SELECT served();

-- A statement is stored when it repeats, unless it is cheap.
SET partmap.query_cache_min_time = '1us';
SELECT max(cents) FROM orders;
SELECT max(cents) FROM orders;
SELECT max(cents) FROM orders;
SELECT served();
SET partmap.query_cache_min_time = '1h';
SELECT min(cents) FROM orders;
SELECT min(cents) FROM orders;
SELECT served();
SET partmap.query_cache_min_time = 0;

-- An error in the middle stores nothing.
SELECT 1 / (id - 5) FROM customers ORDER BY id;
SELECT 1 / (id - 5) FROM customers ORDER BY id;

-- The planner reads the clock for a literal in a function that it inlines.
CREATE FUNCTION moment() RETURNS timestamptz STABLE LANGUAGE sql AS $$SELECT 'now'::timestamptz$$;
CREATE FUNCTION moment_of(anyelement) RETURNS timestamptz STABLE LANGUAGE sql AS $$SELECT 'now'::timestamptz$$;
CREATE FUNCTION nested_moment() RETURNS timestamptz LANGUAGE plpgsql AS 'BEGIN RETURN moment(); END';
CREATE FUNCTION word() RETURNS text STABLE LANGUAGE sql AS $$SELECT 'today'$$;
SELECT moment() AS at \gset
SELECT moment() AS later \gset
SELECT moment_of(1) AS at1 \gset
SELECT moment_of(1) AS later1 \gset
SELECT nested_moment() AS at2 \gset
SELECT nested_moment() AS later2 \gset
SELECT :'later' <> :'at', :'later1' <> :'at1', :'later2' <> :'at2';
SELECT served() IS NOT NULL;
SELECT word();
SELECT word();
SELECT served();

-- So it does when it plans a placeholder's query after all.
CREATE TABLE ticks (n integer);
SELECT pm_watch('ticks');
SET partmap.query_cache_clock = '1h';
PREPARE timed AS SELECT moment() AS at, count(*) FROM ticks;
EXECUTE timed \gset
DISCARD PLANS;
EXECUTE timed \gset
INSERT INTO ticks VALUES (1);
EXECUTE timed \gset
RESET partmap.query_cache_clock;
EXECUTE timed \gset later_
SELECT :'later_at' <> :'at';

-- A join in a subquery that partitions share passes values one way, and sees a new pair of rows.
CREATE TABLE lefts (j integer PRIMARY KEY, item bigint);
CREATE TABLE rights (j integer PRIMARY KEY);
INSERT INTO lefts VALUES (1, 1);
INSERT INTO rights VALUES (1);
ANALYZE lefts, rights;
SELECT pm_watch('lefts'), pm_watch('rights');
SELECT count(*) FROM items WHERE id NOT IN (SELECT item FROM lefts JOIN rights USING (j));
INSERT INTO lefts VALUES (2, 2);
INSERT INTO rights VALUES (2);
SELECT count(*) FROM items WHERE id NOT IN (SELECT item FROM lefts JOIN rights USING (j));

-- Values do not pass through a grouping that takes more of them for equal.
CREATE EXTENSION citext SCHEMA memo;
CREATE TABLE words (word text PRIMARY KEY);
INSERT INTO words VALUES ('customer 1');
SELECT pm_watch('words');
SET enable_nestloop = off;
SET enable_mergejoin = off;
\set grouped 'SELECT n FROM customers JOIN (SELECT word::citext, count(*) n FROM words GROUP BY 1) w ON word::text = name WHERE id = 1'
:grouped;
INSERT INTO words VALUES ('CUSTOMER 1');
:grouped;
RESET enable_nestloop;
RESET enable_mergejoin;

DROP TABLE ticks, lefts, rights, words;
SELECT served() IS NOT NULL;

-- "verify" returns the run's result, and finds what a false IMMUTABLE hides.
CREATE FUNCTION lying(integer) RETURNS float8 IMMUTABLE LANGUAGE internal AS 'drandom';
SET partmap.query_cache = verify;
:page;
:page;
SELECT lying(id) AS first FROM customers WHERE id = 1 \gset
SELECT lying(id) AS first FROM customers WHERE id = 1 \gset
SELECT served();

RESET partmap.query_cache;
SELECT pm_unwatch('items0');
SELECT pm_unwatch('items'), pm_unwatch('orders');
SELECT relation FROM pm_watched;
DROP SCHEMA memo CASCADE;
