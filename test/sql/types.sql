-- Values of any type, and conversions between types.
\i test/lib/attempt.sql
\pset null NULL
SET DateStyle = ISO;
SET IntervalStyle = postgres;
SET TimeZone = UTC;
CREATE SCHEMA typed;
SET search_path = typed, public;
CREATE TYPE mood AS ENUM ('sad', 'ok');
CREATE TYPE pair AS (name text, moods mood[]);
CREATE TYPE floatrange AS RANGE (subtype = float8);
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
CREATE DOMAIN digit AS positive CHECK (VALUE < 10);
CREATE DOMAIN code AS varchar(3) NOT NULL CHECK (VALUE = upper(VALUE));
CREATE DOMAIN named AS pair CHECK ((VALUE).name <> '');
CREATE DOMAIN privilege AS aclitem CHECK (VALUE::text LIKE '=%');

-- Stores an expression in a new map with values of a type, and shows the item.
CREATE FUNCTION stored(type text, expression text, OUT value text, OUT size int) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE FOREIGN TABLE m (key text, value %s) SERVER partmap OPTIONS (size ''1MB'')', type);
	value := pg_temp.attempt(format('SELECT pm_set(''k'', %s, map => ''m'')', expression));
	IF value = 'true' THEN
		EXECUTE 'SELECT value, size FROM pm_item(''k'', ''m'')' INTO value, size;
	END IF;
	DROP FOREIGN TABLE m;
END $$;

-- Built-in types are stored raw, as their sizes show.  Types that DDL can change are stored as text.
SELECT type, s.* FROM (VALUES
	('boolean', 'yes'), ('"char"', 'x'), ('smallint', '-32768'), ('integer', '-1'),
	('bigint', '-9223372036854775808'), ('real', 'NaN'), ('float8', '-0'), ('numeric', '1.500'), ('money', '12.34'),
	('bytea', '\x00ff00'), ('bytea', ''), ('name', 'n'), ('uuid', '00112233-4455-6677-8899-aabbccddeeff'),
	('json', '{"b":1,  "b":2}'), ('jsonb', '{"b":1,  "b":2}'), ('jsonpath', '$.a[*]'), ('date', 'infinity'),
	('timetz', '01:02:03+04'), ('timestamptz', '0001-01-01 BC'), ('interval', '1 mon -1 day 1 us'),
	('inet', '::1/64'), ('macaddr', '01:02:03:04:05:06'), ('tid', '(1,2)'), ('point', '(1,2)'), ('varbit', '101'),
	('tsvector', 'a:1 b'), ('regclass', 'pg_class'), ('regtype', 'typed.mood'), ('int2vector', '1 2'),
	('float8[]', '[2:3][0:0]={{1},{NULL}}'), ('text[]', '{}'), ('int4range', '[1,3]'), ('nummultirange', '{[1,2),[3,)}'),
	('digit', '7'), ('code', 'ABC'), ('mood', 'ok'), ('mood[]', '{ok,NULL}'), ('pair', '("a b",{sad})'),
	('pair', '(,)'), ('named', '(n,)'), ('digit[]', '{1,2}'), ('floatrange', '[0.1,0.2)'), ('pg_am', '(1,a,-,i)')
	) v (type, literal), stored(type, format('%L::%s', literal, type)) s;

-- Another type goes through its text form, and the column's modifier and domain apply.
SELECT type, expression, (stored(type, expression)).value FROM (VALUES
	('text', 'true'), ('text', $$ROW(1, 'a b')$$), ('text', $$'a'::char(3)$$), ('text', $$'\x00'::bytea$$),
	('text', $$'c'::cstring$$), ('bigint', '1::smallint'), ('integer', '1.5'), ('smallint', '40000'),
	('jsonb', $$'{"a":1}'::json$$), ('jsonb', $$'word'$$), ('pair', $$ROW('n', '{ok}')$$), ('mood', $$'glad'$$),
	('numeric(4,1)', '1.26'), ('numeric(4,1)', '1000.0'), ('numeric(4,1)[]', 'ARRAY[1.26]'),
	('varchar(3)', $$'abc  '$$), ('varchar(3)', $$'abcd'::varchar$$), ('char(3)', $$'a'$$), ('bit(2)', $$B'101'$$),
	('timestamp(0)', $$'2020-01-01 00:00:00.6'::timestamp$$), ('interval hour', $$'90 min'::interval$$),
	('digit', '0'), ('digit', '10::positive'), ('digit[]', 'ARRAY[1, 10]'), ('code', $$'abc'$$), ('code', $$'ABCD'$$),
	('named', $$ROW('', NULL)::pair$$), ('privilege', $$'pg_monitor=r/pg_monitor'::aclitem$$),
	('privilege', $$'=r/pg_monitor'$$), ('pg_node_tree', $$'{}'$$)) v (type, expression);

-- pm_get_as converts in the same way.
CREATE FOREIGN TABLE numbers (key text, value integer) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('k', 12, map => 'numbers'), pm_set('k', ROW('n', '{ok}')::pair, map => 'texts');
SELECT map, fallback, pg_temp.attempt(format('SELECT pm_get_as(''k'', %s, %L)', fallback, map)) FROM (VALUES
	('numbers', 'NULL'), ('numbers', 'NULL::bigint'), ('numbers', 'NULL::jsonb'), ('numbers', '1::positive'),
	('numbers', '1::digit'), ('numbers', $$'A'::code$$), ('numbers', 'NULL::mood'), ('numbers', 'NULL::uuid'),
	('texts', 'NULL::pair'), ('texts', 'NULL::named'), ('texts', $$'A'::code$$), ('texts', 'NULL::bytea')
	) v (map, fallback);
\set VERBOSITY sqlstate
SELECT pm_get_as('k', ROW(1, 2), 'texts');

-- A value that is refused leaves the old one.
SELECT pm_set('k', 'twelve', map => 'numbers');
SELECT pm_get('k', 'numbers');

SET client_min_messages = warning;
DROP SCHEMA typed CASCADE;
