-- The keys that the templates of pm_invalidate give.
CREATE SCHEMA forms;
SET search_path = forms, public;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE TYPE pair AS (at timestamptz, n integer);
CREATE DOMAIN moment AS timestamptz;
CREATE TABLE t (
	gone integer, id bigint, "Tenant Id" text, "ID" integer, nothing text, code char(5), flag boolean,
	day date, at moment, span interval, bytes bytea, ratio float8, price numeric, token uuid,
	list timestamptz[], nested pair, rel regclass, big text,
	twice bigint GENERATED ALWAYS AS (id * 2) STORED);
ALTER TABLE t DROP COLUMN gone;
INSERT INTO t VALUES (
	-7, '{id}''; --', 8, NULL, 'ab', true,
	'2024-03-01', '2024-03-01 12:00+00', '1 day 2 hours', 'a', 0.1::float8 + 0.2::float8, 1.50,
	'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11',
	'{2024-03-01 12:00+00}', ('2024-03-01 12:00+00', 1), 't', repeat('x', 4096));
ALTER TABLE t ADD COLUMN added integer DEFAULT 5;

-- Stores a key, and updates the row under a trigger with the template.
CREATE FUNCTION gives(template text, key text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE OR REPLACE TRIGGER forget AFTER UPDATE ON t FOR EACH ROW '
		'EXECUTE FUNCTION pm_invalidate(m, %L)', template);
	PERFORM pm_set(key, template, map => 'm');
	UPDATE t SET id = id;
END$$;

-- The writer's settings have no say.
SET TimeZone = 'Asia/Tokyo';
SET DateStyle = 'German, DMY';
SET IntervalStyle = iso_8601;
SET extra_float_digits = -3;
SET bytea_output = escape;
CREATE TABLE cases (template text, key text);
INSERT INTO cases VALUES
	('{added}', '5'),
	('user:{id}', 'user:-7'),
	('{Tenant Id}/{id}{id}', '{id}''; --/-7-7'),
	('{"Tenant Id"}', '{id}''; --'),
	('{ID} {Id} { id }', '8 -7 -7'),
	('{{{id}}}:}}{{', '{-7}:}{'),
	('everyone', 'everyone'),
	('é{nothing}ü', 'éü'),
	('{code}|{flag}|{twice}', 'ab|t|-14'),
	('{day} {at}', '2024-03-01 2024-03-01 12:00:00+00'),
	('{span} {bytes} {ratio} {price}', '1 day 02:00:00 \x61 0.30000000000000004 1.50'),
	('{token}', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'),
	('{list} {nested}', '{"2024-03-01 12:00:00+00"} ("2024-03-01 12:00:00+00",1)'),
	('{rel}', 'forms.t'),
	('{big}', repeat('x', 4096));
DO $$
DECLARE
	c cases;
BEGIN
	FOR c IN TABLE cases LOOP
		PERFORM gives(c.template, c.key), pm_set('other', '', map => 'm');
		COMMIT;
		RAISE NOTICE '% %', CASE WHEN pm_has('other', 'm') AND NOT pm_has(c.key, 'm')
			THEN 'deleted:' ELSE 'WRONG:' END, c.template;
	END LOOP;
END$$;
SELECT '2024-03-01 12:00+00'::timestamptz AS as_before;

-- A key that is empty or too long can have no item.  It is neither an error nor cut short.
SELECT gives('{nothing}', 'other');
SELECT gives('{big}y', repeat('x', 4096));
SELECT gives('{big}{id}', repeat('x', 4096));
UPDATE t SET big = repeat('x', 1000000), bytes = repeat('x', 1000000)::bytea;
SELECT gives('{big}', repeat('x', 4096));
SELECT gives('other{bytes}', 'other');
SELECT pm_count('m');

\set SHOW_CONTEXT never
SELECT gives('user:{id', 'k');
\echo :SQLSTATE
SELECT gives('{a{b}', 'k');
SELECT gives('id}', 'k');
SELECT gives('{}', 'k');
SELECT gives('', 'k');
SELECT gives('{gone}', 'k');
\echo :SQLSTATE
SELECT gives('{ctid}', 'k');
SELECT gives('{id, day}', 'k');

SET client_min_messages = warning;
DROP SCHEMA forms CASCADE;
