-- Which changes void a result.
\i test/lib/memoize.sql
CREATE EXTENSION citext SCHEMA memo;

CREATE TABLE a (id integer, ref integer, v integer);
CREATE TABLE b (id bigint, ref smallint, v integer);
INSERT INTO a VALUES (1, 2, 10), (2, 1, 20);
INSERT INTO b VALUES (1, 1, 100), (2, 2, 200);
CREATE VIEW totals AS SELECT ref, sum(v) AS v FROM b GROUP BY ref;
CREATE FUNCTION total(bigint) RETURNS bigint STABLE RETURN (SELECT sum(v) FROM b WHERE ref = $1);

CREATE TABLE shapes (n serial, query text);
INSERT INTO shapes (query) VALUES
    ('SELECT v FROM a WHERE id = $1'),
    ('SELECT v FROM a WHERE $1 = id AND ref = $1 + 1 AND v > 0'),
    ('SELECT b.v FROM a JOIN b ON b.ref = a.id WHERE a.id = $1'),
    ('SELECT b.v FROM a JOIN b USING (id) WHERE id = $1'),
    ('SELECT b.v FROM a LEFT JOIN b ON b.ref = a.id WHERE a.id = $1'),
    ('SELECT b.v FROM a FULL JOIN b ON b.ref = a.id WHERE a.id = $1'),
    ('SELECT b.v FROM a LEFT JOIN b ON b.ref = a.id WHERE b.ref = $1'),
    ('SELECT v FROM a WHERE id = $1 AND EXISTS (SELECT FROM b WHERE ref = a.id)'),
    ('SELECT v FROM a WHERE id = $1 AND NOT EXISTS (SELECT FROM b WHERE ref = a.id AND v < 0)'),
    ('SELECT v FROM a WHERE EXISTS (SELECT FROM b WHERE ref = a.id AND ref = $1)'),
    ('SELECT v FROM a WHERE id IN (SELECT ref FROM b WHERE ref = $1)'),
    ('SELECT v FROM a WHERE id = $1 AND id IN (SELECT ref FROM b)'),
    ('SELECT (SELECT sum(v) FROM b WHERE ref = a.id) FROM a WHERE id = $1'),
    ('SELECT s.v FROM a, LATERAL (SELECT v FROM b WHERE ref = a.id ORDER BY v LIMIT 1) s WHERE id = $1'),
    ('SELECT b.v FROM (SELECT id FROM a WHERE id = $1 LIMIT 1) s JOIN b ON b.ref = s.id'),
    ('SELECT v FROM totals WHERE ref = $1'),
    ('SELECT total(id) FROM a WHERE id = $1'),
    ('WITH w AS MATERIALIZED (SELECT * FROM a) SELECT v FROM w WHERE id = $1'),
    ('SELECT v FROM (SELECT id, v FROM a UNION SELECT ref, v FROM a) u WHERE id = $1'),
    ('SELECT r FROM (SELECT id, rank() OVER (PARTITION BY id ORDER BY v) r FROM a) w WHERE id = $1'),
    ('SELECT x.v FROM a x, a y WHERE x.id = $1 AND y.ref = x.id'),
    ('SELECT v FROM a WHERE id = $1 OR ref = $1'),
    ('SELECT v FROM a WHERE id > $1'),
    ('SELECT v FROM a WHERE id = 1 AND $1 > 0'),
    ('SELECT b.v FROM a JOIN b ON b.id = a.ref WHERE a.id = $1'),
    ('SELECT a.v FROM a LEFT JOIN b ON b.ref = a.id AND a.id = $1'),
    ('SELECT a.v FROM a FULL JOIN b ON b.ref = a.id AND b.ref = $1'),
    ('SELECT v FROM a WHERE id = $1 AND id NOT IN (SELECT ref FROM b WHERE v < 0)'),
    ('SELECT v FROM a WHERE NOT EXISTS (SELECT FROM b WHERE ref = a.id AND ref = $1)'),
    ('SELECT v FROM a WHERE EXISTS (SELECT count(*) FROM b WHERE ref = a.id AND ref = $1)'),
    ('SELECT v FROM (SELECT * FROM a ORDER BY v LIMIT 1) s WHERE id = $1'),
    ('SELECT r FROM (SELECT id, rank() OVER (ORDER BY v) r FROM a) w WHERE id = $1'),
    ('SELECT v FROM (SELECT DISTINCT ON (ref) * FROM a ORDER BY ref, v) d WHERE id = $1'),
    ('SELECT (SELECT count(*) + (SELECT sum(v) FROM b WHERE ref = x.id) FROM a WHERE x.id = $1) FROM a x'),
    ('WITH w AS (SELECT * FROM a) SELECT x.v FROM w x, w y WHERE x.id = $1'),
    ('WITH RECURSIVE r AS (SELECT * FROM a WHERE id = $1 UNION SELECT a.* FROM a, r WHERE a.id = r.ref) SELECT v FROM r');
SELECT n, define(format('f%s(integer) RETURNS numeric', n), format('SELECT sum(v) FROM (%s) q (v)', query))
FROM shapes ORDER BY n;

CREATE FUNCTION served() RETURNS TABLE (how text, shapes integer[]) LANGUAGE sql AS $$
    SELECT split_part(try(format('f%s(1)', n), 1), ':', 1), array_agg(n ORDER BY n) FROM shapes GROUP BY 1 ORDER BY 1 $$;
SELECT * FROM served();
INSERT INTO a VALUES (5, 5, 5);
SELECT * FROM served();
INSERT INTO b VALUES (5, 5, 5);
SELECT * FROM served();
UPDATE b SET v = v + 1 WHERE ref = 1;
SELECT * FROM served();
INSERT INTO a VALUES (1, 7, 1);
SELECT * FROM served();

-- Equality is the type's own.
CREATE TABLE things (name citext, price numeric(10, 2), at timestamptz, host inet, id uuid, code varchar(5), n integer);
INSERT INTO things VALUES ('Ada', 1.5, '2020-01-01 00:00 UTC', '10.0.0.1/32', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'x', 1);
CREATE TABLE lookups (head text, test text, call text);
INSERT INTO lookups VALUES
    ('by_name(citext)', 'name = $1', $$by_name('ADA')$$),
    ('by_text(text)', 'name = $1::citext', $$by_text('aDa')$$),
    ('by_case(text)', 'name::text = $1', $$by_case('Ada')$$),
    ('by_price(numeric)', 'price = $1', 'by_price(1.5000)'),
    ('by_time(timestamptz)', 'at = $1', $$by_time('2020-01-01 01:00+01')$$),
    ('by_host(inet)', 'host = $1', $$by_host('10.0.0.1')$$),
    ('by_id(text)', 'id = $1::uuid', $$by_id('A0EEBC999C0B4EF8BB6D6BB9BD380A11')$$),
    ('by_code(text)', 'code = lower($1)', $$by_code('X')$$);
SELECT define(head || ' RETURNS integer', 'SELECT n FROM things WHERE ' || test) FROM lookups;
SELECT call, try(call) FROM lookups;
INSERT INTO things VALUES ('Bob', 2, '2021-01-01', '10.0.0.2', gen_random_uuid(), 'y', 0);
SELECT call, try(call, 1) FROM lookups;
UPDATE things SET n = 2 WHERE code = 'x';
SELECT call, try(call, 1) FROM lookups;

-- An array of names pins nothing, as it is hashed without regard to its collation.
CREATE TABLE rosters (names name[]);
SELECT define('rostered(name[]) RETURNS bigint', 'SELECT count(*) FROM rosters WHERE names = $1');
SELECT try($$rostered('{a}')$$);

-- A collation's equality counts too, if the server has ICU.
DO $$
BEGIN
    CREATE COLLATION caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
    CREATE TABLE names (loose text COLLATE caseless, strict text);
    INSERT INTO names VALUES ('Ada', 'Ada');
    ASSERT define('loosely(text) RETURNS bigint', 'SELECT count(*) FROM names WHERE loose = $1') = 'names: loose = $1';
    ASSERT define('strictly(text) RETURNS bigint', 'SELECT count(*) FROM names WHERE strict = $1') = 'names: strict = $1';
    ASSERT define('by_name(name) RETURNS bigint', 'SELECT count(*) FROM names WHERE loose = $1 COLLATE caseless') = 'names: any change';
EXCEPTION WHEN feature_not_supported THEN
END $$;
DO $$
BEGIN
    IF to_regclass('names') IS NULL THEN RETURN; END IF;
    ASSERT try('loosely(''ADA'')') = 'miss, hit: 1';
    ASSERT try('strictly(''ADA'')') = 'miss, hit: 0';
    ASSERT try('strictly(''ADA'' COLLATE caseless)') = 'miss, hit: 1';
    INSERT INTO names VALUES ('Bob', 'Bob');
    COMMIT;
    ASSERT try('loosely(''ADA'')') = 'hit, hit: 1';
    INSERT INTO names VALUES ('ada', 'ada');
    COMMIT;
    ASSERT try('loosely(''ADA'')') = 'miss, hit: 2';
    ASSERT try('strictly(''ADA'')') = 'hit, hit: 0';
    ASSERT try('strictly(''ADA'' COLLATE caseless)') = 'miss, hit: 2';
END $$;

-- An argument that the function would never have converted.
SELECT define('careful(text) RETURNS integer', $$SELECT CASE WHEN $1 ~ '^[0-9]+$' THEN (SELECT v FROM b WHERE id = $1::integer) END$$);
SELECT try($$careful('2')$$), try($$careful('two')$$);

-- Functions that call themselves, that are cached, or that an operator or an aggregate calls.
SET check_function_bodies = off;
SELECT define('depth(integer) RETURNS integer', 'SELECT coalesce((SELECT 1 + depth(ref) FROM b WHERE id = $1 AND ref > id), 0)');
RESET check_function_bodies;
SELECT define('outer_one(integer) RETURNS numeric', 'SELECT f1_cached($1) + 1');
CREATE FUNCTION add_total(bigint, bigint) RETURNS bigint STABLE RETURN coalesce($1, 0) + total($2);
CREATE AGGREGATE sum_totals(bigint) (sfunc = add_total, stype = bigint);
CREATE OPERATOR ### (function = add_total, leftarg = bigint, rightarg = bigint);
SELECT define('by_aggregate(integer) RETURNS bigint', 'SELECT sum_totals(ref) FROM a WHERE id = $1');
SELECT define('by_operator(integer) RETURNS bigint', 'SELECT 0 ### $1');
SELECT try('depth(1)'), try('outer_one(2)'), try('by_aggregate(2)'), try('by_operator(1)');
UPDATE b SET ref = 2, v = 0 WHERE id = 1;
UPDATE a SET v = 21 WHERE id = 2;
SELECT try('depth(1)'), try('outer_one(2)'), try('by_aggregate(2)'), try('by_operator(1)');

-- The functions of an aggregate or a comparison may be polymorphic, and may read tables.
CREATE TABLE switch AS SELECT false AS keeps_first;
CREATE FUNCTION choose(anyelement, anyelement) RETURNS anyelement STRICT STABLE LANGUAGE sql
    AS 'SELECT CASE WHEN keeps_first THEN $1 ELSE $2 END FROM switch';
CREATE FUNCTION listed(anyelement) RETURNS anyarray IMMUTABLE LANGUAGE sql AS 'SELECT ARRAY[$1]';
CREATE AGGREGATE chosen(anyelement) (sfunc = choose, stype = anyelement, finalfunc = listed);
CREATE FUNCTION wins(anyelement, anyelement) RETURNS boolean STABLE LANGUAGE sql AS 'SELECT choose($1, $2) = $1';
CREATE OPERATOR >>> (function = wins, leftarg = anyelement, rightarg = anyelement);
SELECT define('grouped() RETURNS integer[]', 'SELECT chosen(n ORDER BY -n) FROM generate_series(1, 3) n');
SELECT define('framed() RETURNS SETOF text[]', 'SELECT chosen(n::text) OVER (ROWS 1 PRECEDING) FROM generate_series(1, 3) n');
SELECT define('compared() RETURNS boolean', 'SELECT 1 >>> ALL (ARRAY[2, 3])');
SELECT try('grouped()'), try('framed()'), try('compared()');
UPDATE switch SET keeps_first = true;
SELECT try('grouped()'), try('framed()'), try('compared()');
SELECT define('ranked() RETURNS text', $$SELECT concat_ws(' ', json_object_agg('n', n ORDER BY -n),
    rank(2, 'a') WITHIN GROUP (ORDER BY n, n::text), percentile_disc(0.5) WITHIN GROUP (ORDER BY n)) FROM generate_series(1, 2) n$$);
SELECT try('ranked()');

-- So may the cast that turns a range into JSON, also as a field of an anonymous record.
CREATE TYPE stretch AS RANGE (subtype = float8);
CREATE FUNCTION end_of(stretch) RETURNS json STABLE LANGUAGE sql
    AS 'SELECT to_json(CASE WHEN keeps_first THEN lower($1) ELSE upper($1) END) FROM switch';
CREATE CAST (stretch AS json) WITH FUNCTION end_of;
SELECT define('alone() RETURNS json', 'SELECT to_json(stretch(1, 2))');
SELECT define('as_field() RETURNS json', 'SELECT to_json(ROW(stretch(1, 2)))');
SELECT try('alone()'), try('as_field()');
UPDATE switch SET keeps_first = false;
SELECT try('alone()'), try('as_field()');
SELECT define('elsewhere() RETURNS json SET search_path = memo', 'SELECT to_json(ROW(stretch(1, 3)))');

-- Partitions, written through their parent or directly, old and new.
CREATE TABLE parts (k integer, who integer, v integer) PARTITION BY LIST (k);
CREATE TABLE part1 PARTITION OF parts FOR VALUES IN (1);
CREATE TABLE part2 (v integer, who integer, k integer);
SELECT define('in_parts(integer) RETURNS bigint', 'SELECT sum(k * v) FROM parts WHERE who = $1');
INSERT INTO part1 VALUES (1, 7, 1);
SELECT try('in_parts(7)');
INSERT INTO part2 VALUES (10, 7, 2);
ALTER TABLE parts ATTACH PARTITION part2 FOR VALUES IN (2);
CREATE TABLE part3 PARTITION OF parts FOR VALUES IN (3) PARTITION BY HASH (who);
CREATE TABLE part30 PARTITION OF part3 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
SELECT try('in_parts(7)');
INSERT INTO part2 VALUES (10, 8, 2);
SELECT try('in_parts(7)');
UPDATE parts SET k = 3 WHERE k = 2;
SELECT try('in_parts(7)');
INSERT INTO part30 VALUES (3, 7, 100);
SELECT try('in_parts(7)');
TRUNCATE part30;
SELECT try('in_parts(7)');
ALTER TABLE parts DETACH PARTITION part1;
UPDATE part1 SET v = 5;
SELECT try('in_parts(7)');
ALTER TABLE parts ATTACH PARTITION part1 FOR VALUES IN (1);
SELECT try('in_parts(7)');
DROP TABLE part1;
SELECT try('in_parts(7)');

-- Inheritance.  A new child has no trigger until pm_memoize is called again.
CREATE TABLE parent (id integer, v integer);
CREATE TABLE child (extra text) INHERITS (parent);
SELECT define('in_family(integer) RETURNS bigint', 'SELECT sum(v) FROM parent WHERE id = $1');
SELECT try('in_family(1)');
INSERT INTO child VALUES (1, 1);
SELECT try('in_family(1)');
INSERT INTO child VALUES (2, 1);
SELECT try('in_family(1)');
CREATE TABLE grandchild () INHERITS (child);
INSERT INTO grandchild VALUES (1, 10);
SELECT try('in_family(1)');
SELECT active, reason FROM pm_memoized WHERE func = 'in_family(integer)'::regprocedure;
SELECT * FROM pm_memoize('in_family(integer)');
SELECT try('in_family(1)');
ALTER TABLE child NO INHERIT parent;
SELECT try('in_family(1)');

DROP SCHEMA memo CASCADE;
