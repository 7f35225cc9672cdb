-- After DDL a memoized function goes on working, or bypasses and says why.  Writers never fail.
\i test/lib/memoize.sql
CREATE ROLE regress_memo_heir;

CREATE TABLE items (id integer, other integer, price integer);
INSERT INTO items VALUES (1, 2, 10), (2, 1, 20);
SELECT define('price(n integer DEFAULT 1) RETURNS integer', 'SELECT price FROM items WHERE id = n');
SELECT define('item(integer) RETURNS SETOF items', 'SELECT * FROM items WHERE id = $1');
CREATE FUNCTION parsed(n integer) RETURNS integer STABLE RETURN (SELECT id FROM items WHERE other = n);
SELECT * FROM pm_memoize('parsed(integer)');
SELECT try('price()'), try('item(1)'), try('parsed(1)');

-- DDL retires the database's results, unless it is on temporary objects or changes no definition.
CREATE TABLE unrelated (id integer, words text);
CREATE INDEX ON items (id);
SELECT try('price()');
CREATE TEMPORARY TABLE scratch (id serial PRIMARY KEY, words text CHECK (words <> ''));
SELECT try('price()');
DROP TABLE scratch;
COMMENT ON TABLE items IS 'for sale';
TRUNCATE unrelated;
REINDEX TABLE items;
VACUUM ANALYZE items;
VACUUM FULL pg_trigger;
SELECT try('price()');

-- A new body and a new default, also in a transaction that is rolled back.
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE sql
    AS 'SELECT 2 * price FROM items WHERE id = n';
SELECT try('price()'), try('price(1)');
BEGIN;
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE sql AS 'SELECT n';
SELECT try('price(1)');
ROLLBACK;
SELECT try('price(1)');

-- One that finds rows by another column is right at once, and precise after pm_memoize.
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE sql
    AS 'SELECT id FROM items WHERE price = n';
SELECT try('price(10)');
UPDATE items SET price = 21 WHERE id = 2;
SELECT try('price(10)');
SELECT * FROM pm_memoize('price(integer)');
SELECT try('price(10)');
UPDATE items SET price = 20 WHERE id = 2;
SELECT try('price(10)');

-- One that reads another table, or cannot be memoized.
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE sql
    AS 'SELECT count(*) FROM unrelated WHERE id = n';
SELECT try('price(1)'), reason FROM pm_memoized WHERE NOT active;
SELECT * FROM pm_memoize('price(integer)');
SELECT try('price(1)');
SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = 'items'::regclass;
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE plpgsql AS 'BEGIN RETURN n; END';
SELECT try('price(1)');
CREATE OR REPLACE FUNCTION price(n integer DEFAULT 2) RETURNS integer STABLE LANGUAGE sql
    AS 'SELECT price FROM items WHERE id = n';
SELECT * FROM pm_memoize('price(integer)');
SELECT count(*) FROM pg_trigger WHERE tgrelid = 'unrelated'::regclass;

-- Columns are added, rewritten, renamed and dropped.
SELECT try('price(1)'), try('item(1)');
ALTER TABLE items ADD colour text DEFAULT 'red';
SELECT try('price(1)'), try('item(1)');
ALTER TABLE items ALTER price TYPE bigint USING price + 1;
SELECT try('price(1)'), try('item(1)');
ALTER TABLE items DROP colour;
SELECT try('price(1)'), try('item(1)');
ALTER TABLE items RENAME id TO swap;
UPDATE items SET price = price + 1;
SELECT try('price(1)');
SELECT func, reason FROM pm_memoized WHERE NOT active ORDER BY func::text;
ALTER TABLE items RENAME other TO id;
ALTER TABLE items RENAME swap TO other;
SELECT try('price(1)'), try('parsed(1)');
UPDATE items SET price = 0 WHERE id = 2;
SELECT try('price(1)'), try('parsed(1)');
UPDATE items SET price = 5, other = 9 WHERE id = 1;
SELECT try('price(1)'), try('parsed(1)');

-- Triggers are disabled and enabled, as test fixtures and restores do it.
ALTER TABLE items DISABLE TRIGGER ALL;
UPDATE items SET price = 6 WHERE id = 1;
SELECT try('price(1)'), reason FROM pm_memoized WHERE func = 'price(integer)'::regprocedure;
ALTER TABLE items ENABLE TRIGGER ALL;
SELECT try('price(1)');
BEGIN;
ALTER TABLE items DISABLE TRIGGER ALL;
UPDATE items SET price = 7 WHERE id = 1;
ALTER TABLE items ENABLE TRIGGER ALL;
COMMIT;
SELECT try('price(1)');

-- A trigger that misses some changes is not trusted, nor is none.
ALTER TABLE items ENABLE TRIGGER partmap_memo_items;
SELECT try('price(1)');
CREATE OR REPLACE TRIGGER partmap_memo_items AFTER INSERT OR UPDATE OF id OR DELETE ON items
    FOR EACH ROW EXECUTE FUNCTION partmap_memo_stamp('price_cached', 'id');
ALTER TABLE items ENABLE ALWAYS TRIGGER partmap_memo_items;
SELECT try('price(1)');
DROP TRIGGER partmap_memo_items ON items;
SELECT try('price(1)');
SELECT count(*) FROM pm_memoized, pm_memoize(func);
SELECT try('price(1)');

-- Everything is renamed, moved and given away.
CREATE SCHEMA memo_moved;
ALTER FUNCTION parsed RENAME TO "re named";
ALTER FUNCTION parsed_cached RENAME TO "re named_cached";
ALTER FUNCTION "re named" SET SCHEMA memo_moved;
ALTER TABLE parsed_cached_map RENAME TO "a map";
ALTER SCHEMA memo_moved RENAME TO memo_other;
ALTER TABLE items RENAME TO goods;
ALTER TRIGGER partmap_memo_items ON goods RENAME TO stamps;
ALTER TABLE goods OWNER TO regress_memo_heir;
ALTER FUNCTION "re named_cached" OWNER TO regress_memo_heir;
SET search_path = memo, memo_other, public;
SELECT prosrc FROM pg_proc WHERE proname = 're named_cached';
SELECT try('"re named"(1)');
SET ROLE regress_memo_heir;
UPDATE goods SET id = 3 WHERE id = 1;
RESET ROLE;
SELECT try('"re named"(1)');
REASSIGN OWNED BY regress_memo_heir TO CURRENT_USER;
UPDATE goods SET id = 4 WHERE id = 3;
SELECT try('"re named"(1)');
ALTER TABLE goods RENAME TO items;

-- A writer can prepare its transaction.
BEGIN;
UPDATE items SET price = 1 WHERE id = 2;
PREPARE TRANSACTION 'memo';
SELECT try('price(2)');
COMMIT PREPARED 'memo';
SELECT try('price(2)');

-- Labels of enums, names of fields, views and text search configurations shape results too.
CREATE TYPE mood AS ENUM ('sad');
CREATE TYPE pair AS (a integer, b mood);
CREATE VIEW source AS SELECT 1 AS n;
CREATE TEXT SEARCH CONFIGURATION words (COPY = english);
CREATE TABLE pairs AS SELECT (1, 'sad')::pair AS p, text 'cats' AS word;
SELECT define('described() RETURNS text', $$SELECT concat(to_json(p), n, to_tsvector('words', word)) FROM pairs, source$$);
SELECT try('described()');
ALTER TYPE mood RENAME VALUE 'sad' TO 'glad';
SELECT try('described()');
ALTER TYPE pair RENAME ATTRIBUTE a TO first;
SELECT try('described()');
CREATE OR REPLACE VIEW source AS SELECT 2 AS n;
SELECT try('described()');
ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH simple;
SELECT try('described()');

-- So does the configuration that a SET clause names.
CREATE TEXT SEARCH CONFIGURATION stems (COPY = english);
SELECT define($$stemmed() RETURNS tsvector SET default_text_search_config = 'memo.words'$$, $$SELECT to_tsvector('cats')$$);
SELECT try('stemmed()');
ALTER TEXT SEARCH CONFIGURATION words RENAME TO whole_words;
ALTER TEXT SEARCH CONFIGURATION stems RENAME TO words;
SELECT try('stemmed()');
DROP FUNCTION stemmed CASCADE;

-- So does a name in a literal.
SELECT define('named() RETURNS oid', $$SELECT 'unrelated'::regclass::oid$$);
SELECT left(try('named()'), 9);
DROP TABLE unrelated;
CREATE TABLE unrelated ();
SELECT left(try('named()'), 9);
DROP FUNCTION named CASCADE;

-- A cursor that expects a row type as it was gets the function's own error, also on a hit.
CREATE TYPE label AS (v text);
SELECT define('labels() RETURNS SETOF label', 'SELECT 1');
BEGIN;
DECLARE expectant CURSOR FOR SELECT * FROM labels_cached();
ALTER TYPE label ALTER ATTRIBUTE v TYPE bigint;
SELECT try('labels()');
FETCH expectant;
ROLLBACK;
DROP FUNCTION labels CASCADE;

-- The result can get a name.
SELECT define('answer(integer) RETURNS SETOF integer', 'SELECT $1 + 41');
CREATE OR REPLACE FUNCTION answer(n integer) RETURNS TABLE (sum integer) STABLE LANGUAGE sql AS 'SELECT n + 41';
SELECT sum, try('answer(n => 2)') FROM answer_cached(1) a;
SELECT pg_get_function_arguments(oid), pg_get_function_result(oid) FROM pg_proc WHERE proname = 'answer_cached';
DROP FUNCTION answer CASCADE;

-- A default holds on to nothing once it is replaced, also in a cached function as a dump creates it.
CREATE TYPE passing AS ENUM ('x');
SELECT define($$echo(v text DEFAULT 'x'::passing::text) RETURNS text$$, 'SELECT v');
SELECT pg_get_functiondef('echo_cached'::regproc) \gexec
CREATE OR REPLACE FUNCTION echo(v text DEFAULT 'y') RETURNS text STABLE LANGUAGE sql AS 'SELECT v';
DROP TYPE passing;
SELECT try('echo()');
DROP FUNCTION echo CASCADE;

-- Whatever cascades to a cached function also removes its map and its trigger.
CREATE DOMAIN code AS integer;
CREATE TABLE drafts AS SELECT 1 AS id, 2 AS pages;
CREATE FUNCTION pages(n integer) RETURNS integer STABLE RETURN (SELECT pages FROM drafts WHERE id = n);
SELECT * FROM pm_memoize('pages(integer)');
SELECT define('coded(code) RETURNS bigint', 'SELECT count(*) FROM drafts WHERE id = $1');
SELECT try('pages(1)'), try('coded(1)');
ALTER TABLE drafts DROP COLUMN pages CASCADE;
SELECT to_regclass('pages_cached_map') IS NULL, try('coded(1)');
DROP DOMAIN code CASCADE;
SELECT to_regclass('coded_cached_map') IS NULL, count(*) FROM pg_trigger WHERE tgrelid = 'drafts'::regclass;
CREATE EXTENSION citext;
CREATE MATERIALIZED VIEW summary AS SELECT 1 AS n;
SELECT define('titled(citext) RETURNS bigint', 'SELECT count(*) + length($1) FROM drafts');
SELECT define('summed(summary) RETURNS bigint', 'SELECT count(*) + ($1).n FROM drafts');
DROP EXTENSION citext CASCADE;
SELECT to_regclass('titled_cached_map') IS NULL, to_regclass('summed_cached_map') IS NULL;
DROP MATERIALIZED VIEW summary CASCADE;
SELECT to_regclass('summed_cached_map') IS NULL, count(*) FROM pg_trigger WHERE tgrelid = 'drafts'::regclass;

-- A whole row stands for OUT arguments, and keeps its own names, as long as it has their types.
CREATE TABLE points AS SELECT 1 AS x, text 'one' AS y;
SELECT define('spot(OUT a integer, OUT b text)', 'SELECT p FROM points p');
SELECT define('spots(OUT a integer, OUT b text) RETURNS SETOF record', 'SELECT p FROM points p');
SELECT try('spot()'), try('spots()'), to_json(spot_cached())::text = to_json(spot())::text;
SELECT * FROM spot_cached(), spots_cached();
ALTER TABLE points ALTER x TYPE text;
SELECT try('spots()');
SELECT * FROM spots_cached();
DROP FUNCTION spot, spots CASCADE;

-- A column that the trigger names can change to a type without a hash function, or go.
DROP FUNCTION "re named" CASCADE;
SELECT define('by_price(bigint) RETURNS bigint', 'SELECT count(*) FROM items WHERE price = $1');
ALTER TABLE items ALTER price TYPE json USING to_json(price);
UPDATE items SET other = 0;
ALTER TABLE items DROP price;
UPDATE items SET other = 1;

-- The cached function holds on to its function and its map, and CASCADE removes all of it.
\set VERBOSITY sqlstate
DROP FUNCTION item;
DROP FOREIGN TABLE item_cached_map;
DROP FUNCTION item, by_price CASCADE;
DROP FOREIGN TABLE price_cached_map CASCADE;
UPDATE items SET other = 2;
SELECT pm_unmemoize('price(integer)');
SELECT relname FROM pg_class WHERE relnamespace = 'memo'::regnamespace AND relkind = 'f';
SELECT tgrelid::regclass FROM pg_trigger WHERE tgfoid = 'partmap_memo_stamp'::regproc;

DROP SCHEMA memo, memo_other CASCADE;
DROP ROLE regress_memo_heir;
