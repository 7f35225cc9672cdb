-- What the parser, the planner and the executor look up by themselves.
\i test/lib/memoize.sql

-- Before PostgreSQL 18, an argument is NULL in the row of a ROLLUP's total.
CREATE TABLE sales (region integer, amount integer);
CREATE TABLE targets (region integer PRIMARY KEY, amount integer);
INSERT INTO sales VALUES (1, 10);
INSERT INTO targets VALUES (0, 100), (1, 5);
CREATE FUNCTION target(r integer) RETURNS integer STABLE RETURN (SELECT amount FROM targets WHERE region = coalesce(r, 0));
SELECT define('report(r integer) RETURNS TABLE (a integer, b integer, c bigint)',
    'SELECT r, target(r), sum(amount) FROM sales WHERE region = r GROUP BY ROLLUP (r) ORDER BY 1') IS NOT NULL;
SELECT try('report(1)') IS NOT NULL;
UPDATE targets SET amount = 200 WHERE region = 0;
SELECT try('report(1)') IS NOT NULL;

-- A column is changed to the type that it has, and a child's columns swap their names.
CREATE TABLE users (id integer, name text, nick text);
CREATE TABLE guests () INHERITS (users);
INSERT INTO guests VALUES (1, 'Ann', 'a');
SELECT define('one_user(integer) RETURNS users', 'SELECT * FROM users WHERE id = $1');
SELECT try('one_user(1)');
ALTER TABLE users ALTER name TYPE text;
SELECT try('one_user(1)');
ALTER TABLE guests NO INHERIT users;
ALTER TABLE guests RENAME name TO was_name;
ALTER TABLE guests RENAME nick TO name;
ALTER TABLE guests RENAME was_name TO nick;
ALTER TABLE guests INHERIT users;
SELECT try('one_user(1)');

-- A new domain turns a call into a cast.
CREATE FUNCTION email(varchar) RETURNS text RETURN upper($1);
SELECT define('address(text) RETURNS text', 'SELECT email($1)');
SELECT try($$address('a@b')$$);
CREATE DOMAIN email AS text;
SELECT try($$address('a@b')$$);

-- A type's comparison function reads a table, and an operator's negator is replaced.
CREATE TYPE box_of AS (n integer);
CREATE TABLE direction AS SELECT 1 AS sign;
SELECT pm_watch('direction');
CREATE FUNCTION compare(box_of, box_of) RETURNS integer STABLE RETURN (SELECT sign * btint4cmp($1.n, $2.n) FROM direction);
CREATE OPERATOR CLASS box_order DEFAULT FOR TYPE box_of USING btree AS FUNCTION 1 compare(box_of, box_of);
SELECT define('larger(integer) RETURNS box_of', 'SELECT greatest(ROW($1)::box_of, ROW(id)::box_of) FROM users');
SELECT try('larger(5)');
UPDATE direction SET sign = -1;
SELECT try('larger(5)');
CREATE FUNCTION same(integer, integer) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN $1 = $2; END';
CREATE FUNCTION differs(integer, integer) RETURNS boolean RETURN $1 <> $2;
CREATE OPERATOR !== (function = differs, leftarg = integer, rightarg = integer);
CREATE OPERATOR === (function = same, leftarg = integer, rightarg = integer, negator = !==);
SELECT define('unlike(integer) RETURNS boolean', 'SELECT NOT ($1 === 1)');
SELECT try('unlike(2)');
CREATE OR REPLACE FUNCTION differs(integer, integer) RETURNS boolean RETURN false;
SELECT try('unlike(2)');

-- The client's encoding shapes what is sent.
SELECT define('sent(jsonb) RETURNS integer', 'SELECT length(jsonb_send($1))');
SELECT try($$sent('"\u00e9"')$$);
SET client_encoding = 'LATIN1';
SELECT try($$sent('"\u00e9"')$$);
RESET client_encoding;

-- A policy from which a definer is exempt is no concern of its result.
CREATE FUNCTION at_random() RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN random() < 2 FROM targets; END';
ALTER TABLE sales ENABLE ROW LEVEL SECURITY;
CREATE POLICY lucky ON sales USING (at_random());
SELECT define('total(integer) RETURNS bigint SECURITY DEFINER', 'SELECT sum(amount) FROM sales WHERE region = $1');
SELECT try('total(1)');

-- A hit locks only the partitions that its run has scanned.
CREATE TABLE parts (k integer) PARTITION BY LIST (k);
DO $$ BEGIN FOR k IN 1 .. 20 LOOP EXECUTE format('CREATE TABLE part%s PARTITION OF parts FOR VALUES IN (%s)', k, k); END LOOP; END $$;
INSERT INTO parts VALUES (3);
SELECT define('part(integer) RETURNS SETOF integer', 'SELECT k FROM parts WHERE k = $1');
SELECT try('part(3)');
BEGIN;
SELECT * FROM part_cached(3);
SELECT relation::regclass FROM pg_locks WHERE pid = pg_backend_pid() AND relation::regclass::text ~ '^part(s|\d)' ORDER BY relation;
COMMIT;

DROP SCHEMA memo CASCADE;
