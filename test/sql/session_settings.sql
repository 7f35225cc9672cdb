-- A value comes back exactly, whatever the settings of its writer and its reader.
CREATE SCHEMA styled;
CREATE SCHEMA decoy;
SET search_path = styled, public;
CREATE TABLE styled.thing ();
CREATE TABLE decoy.thing ();
CREATE TYPE everything AS (d date, t timestamptz, i interval, f float8, b bytea, r regclass, a text[], m money);

-- Each sample goes to a map of its own type, raw or printed, and to a map of text.
CREATE TABLE samples AS
SELECT *, ROW(d, t, i, f, b, r, a, m)::everything AS e FROM (SELECT date '2024-02-03' AS d,
	timestamptz '2024-02-03 04:05:06.789+00' AS t, interval '-1 day -02:03:04' AS i, 0.1::float8 + 0.2 AS f,
	bytea '\x005cff' AS b, 'thing'::regclass AS r, ARRAY[NULL, 'NULL'] AS a, 12.34::money AS m) s;
CREATE VIEW names AS SELECT attname AS name, atttypid::regtype AS type FROM pg_attribute
	WHERE attrelid = 'samples'::regclass AND attnum > 0;
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT format('CREATE FOREIGN TABLE %s (key text, value %s) SERVER partmap OPTIONS (size ''1MB'')', name, type)
FROM names \gexec

CREATE TABLE styles (name text, settings text[]);
INSERT INTO styles VALUES
	('plain', '{{DateStyle,"ISO, MDY"},{IntervalStyle,postgres},{TimeZone,UTC},{extra_float_digits,1},
		{bytea_output,hex},{search_path,"styled, public"},{array_nulls,on},{quote_all_identifiers,off}}'),
	('odd', '{{DateStyle,"SQL, DMY"},{IntervalStyle,sql_standard},{TimeZone,Asia/Kolkata},{extra_float_digits,-15},
		{bytea_output,escape},{search_path,"decoy, styled, public"},{array_nulls,off},{quote_all_identifiers,on}}'),
	('odder', '{{DateStyle,"German, YMD"},{IntervalStyle,iso_8601},{TimeZone,America/St_Johns},{extra_float_digits,0},
		{bytea_output,hex},{search_path,""},{array_nulls,on},{quote_all_identifiers,off}}');
CREATE FUNCTION adopt(style text) RETURNS bigint
	RETURN (SELECT count(set_config(settings[n][1], settings[n][2], true))
		FROM styles, generate_subscripts(settings, 1) n WHERE name = style);

-- How many samples come back the same from both maps.
CREATE FUNCTION survivors(writer text, reader text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
	name text;
	same boolean;
	total int := 0;
BEGIN
	FOR name IN SELECT names.name FROM styled.names LOOP
		PERFORM styled.adopt(writer);
		EXECUTE format('SELECT public.pm_set(''k'', %s, map => ''styled.%1$s''),
			public.pm_set(''k'', %1$s, map => ''styled.texts'') FROM styled.samples', name);
		PERFORM styled.adopt(reader);
		EXECUTE format('SELECT public.pm_get_as(''k'', CASE WHEN false THEN %s END, ''styled.%1$s'') = %1$s
			AND public.pm_get_as(''k'', CASE WHEN false THEN %1$s END, ''styled.texts'') = %1$s
			FROM styled.samples', name) INTO same;
		total := total + same::int;
	END LOOP;
	PERFORM styled.adopt('plain');
	RETURN total;
END $$;
SELECT w.name AS writer, r.name AS reader, survivors(w.name, r.name) FROM styles w, styles r ORDER BY 1, 2;

BEGIN;
SELECT adopt('odd');

-- Text that the caller gives is read as a literal would be.
SELECT pm_set('typed', '03/02/2024', map => 'd'), pm_get_as('typed', NULL::date, 'd') = d AS day_first FROM samples;

-- pm_get prints as the session does, but rounds no float.  Text is given as it was stored.
SELECT pm_set('k', e, map => 'texts') FROM samples;
SELECT pm_get('k', 'e') UNION ALL SELECT pm_get('k', 'texts') UNION ALL SELECT pm_get('k', 'f');

-- The session keeps its settings, also after an error.
SAVEPOINT before;
SELECT pm_set('k', e, map => 'd') FROM samples;
ROLLBACK TO before;
SELECT pm_get_as('k', NULL::everything, 'e') IS NOT NULL AS read, current_setting('IntervalStyle') AS intervals,
	current_setting('search_path') AS path, current_setting('extra_float_digits') AS digits;
COMMIT;

SET client_min_messages = warning;
DROP SCHEMA styled, decoy CASCADE;
