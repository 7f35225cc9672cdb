-- Values in their own type from pm_get_many_as and pm_pop_as.
\i test/lib/attempt.sql
\pset null NULL
CREATE FOREIGN TABLE files (key text, value bytea) SERVER partmap OPTIONS (size '4MB');
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set_many('{a,b}', ARRAY['\x00ff', '']::bytea[], map => 'files'),
	pm_set_many('{one,two,word}', '{1,2,many}', map => 'texts');

-- The result is an array of the fallback's type, with the fallback for each miss.
SELECT pm_get_many_as('{b,absent,a,a}', NULL::bytea, 'files'), pm_get_many_as('{x,one,y,z,two,x}', 0, 'texts');
SELECT pm_get_many_as(ARRAY[NULL, 'one', '', repeat('x', 4097)], -1.5, 'texts') AS impossible_keys;
SELECT pm_get_many_as('[5:6][-1:0]={{one,x},{two,one}}', NULL::bigint, 'texts') AS same_shape;
SELECT pm_get_many_as('{}', 0, 'texts') = '{}' AS empty, pm_get_many_as(NULL, 0, 'texts') AS no_keys;
SELECT hits, misses FROM pm_stats WHERE map = 'texts'::regclass;
SELECT pm_get_many_as('{one,word}', 0, 'texts');

-- Each element is what pm_get_as gives, for types of every length and alignment.
CREATE TYPE mood AS ENUM ('calm', 'cross');
CREATE TYPE pair AS (n int, mood mood);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE FUNCTION pg_temp.agrees(value anyelement, fallback anyelement) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	keys text[] := ARRAY(SELECT generate_series(1, 100)::text);
	same boolean;
BEGIN
	EXECUTE format('CREATE FOREIGN TABLE typed (key text, value %s) SERVER partmap OPTIONS (size ''4MB'')',
		pg_typeof(value));
	EXECUTE $q$SELECT count(pm_set(key, $1, map => 'typed')) FROM unnest($2) key WHERE key::int % 3 = 1$q$
		USING value, keys;
	EXECUTE $q$SELECT pm_get_many_as($2, $3, 'typed')::text = ARRAY(SELECT pm_get_as(unnest($2), $3, 'typed'))::text
			AND pg_typeof((pm_get_many_as($2, $3, 'typed'))[1]) = pg_typeof($3)
			AND pm_pop_as('1', $3, 'typed')::text = $1::text
			AND pm_pop_as('1', $3, 'typed')::text IS NOT DISTINCT FROM $3::text$q$
		INTO same USING value, keys, fallback;
	DROP FOREIGN TABLE typed;
	RETURN same;
END $$;
SELECT pg_temp.agrees(true, NULL) AS bool, pg_temp.agrees(7::smallint, 8::smallint) AS int2,
	pg_temp.agrees(0.1::float8, 'NaN') AS float8, pg_temp.agrees('1 day'::interval, NULL) AS interval,
	pg_temp.agrees('ada'::name, 'x') AS name, pg_temp.agrees('{"a": 1}'::jsonb, '[]') AS jsonb,
	pg_temp.agrees(repeat('x', 9001)::bytea, 'y') AS bytea, pg_temp.agrees('calm'::mood, 'cross') AS enum,
	pg_temp.agrees((1, 'calm')::pair, NULL) AS row, pg_temp.agrees(1::positive, 2::positive) AS domain;

-- A fallback may come compressed from a table.
CREATE TEMP TABLE packed AS SELECT repeat('squeezed ', 5000) AS fallback;
SELECT pm_get_many_as('{x,one}', fallback, 'texts') = ARRAY[fallback, '1'] AS unpacked FROM packed;

-- pm_pop_as deletes the item, unless its value cannot be given as that type.
SELECT pm_pop_as('a', NULL::bytea, 'files'), pm_pop_as('a', '\x01'::bytea, 'files'), pm_pop_as(NULL, 7, 'texts');
SELECT pg_temp.attempt($$SELECT pm_pop_as('word', 0, 'texts')$$), pm_get('word', 'texts');
SELECT pm_pop_as('two', 0, 'texts') + 1, pm_has('two', 'texts');

DROP FOREIGN TABLE files, texts;
DROP TYPE pair, mood, positive;
