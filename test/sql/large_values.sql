-- The largest values, and values that PostgreSQL keeps packed.
\set VERBOSITY terse
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap;
CREATE FUNCTION pg_temp.noise(bytes bigint) RETURNS text
	RETURN (SELECT left(string_agg(md5(n::text), ''), bytes::int) FROM generate_series(0, bytes / 32) n);

-- At the defaults a value may have a million bytes.
SELECT pm_set('k', v, map => 'm'), pm_get('k', 'm') = v AS same FROM pg_temp.noise(1000000) v;

-- One byte over the limit is an error that changes nothing.
ALTER FOREIGN TABLE m OPTIONS (size '2MB', shards '1');
SELECT pm_clear('m') >= 0 AS cleared, pm_set('other', 'v', map => 'm');
SELECT max_value_bytes AS most FROM pm_stats WHERE map = 'm'::regclass \gset
SELECT pm_set('k', v, map => 'm'), pm_get('k', 'm') = v AS same FROM pg_temp.noise(:most) v;
SELECT pm_set('k', repeat('x', :most + 1), map => 'm');
\echo :SQLSTATE
SELECT pm_get('k', 'm') = pg_temp.noise(:most) AS same, pm_get('other', 'm'), pm_count('m');

-- Sizes around those of a first read's buffer and of a page.
SELECT bool_and(pm_set('k', v, map => 'm') AND pm_get('k', 'm') = v AND pm_pop('k', 'm') = v) AS same
FROM unnest('{256,4096,8192}'::int[]) size, generate_series(-48, 8) step, pg_temp.noise(size + step) v;

-- The map has its own copy of a TOASTed value.
CREATE FOREIGN TABLE documents (key text, value jsonb) SERVER partmap OPTIONS (size '2MB');
CREATE TYPE wrapped AS (body text);
CREATE FOREIGN TABLE wrappers (key text, value wrapped) SERVER partmap OPTIONS (size '2MB');
CREATE TABLE source (key text, body text, document jsonb);
CREATE TEMP VIEW bodies (key, body) AS VALUES ('short', 'x'), ('compressed', repeat('x', 9000)),
	('external', pg_temp.noise(50000)), ('both', repeat('x', 900000));
INSERT INTO source SELECT key, body, to_jsonb(body) FROM bodies;
SELECT count(*) FROM source WHERE pm_set(key, body, map => 'm') AND pm_set(key, document, map => 'documents')
	AND pm_set(key, ROW(body)::wrapped, map => 'wrappers');
SELECT key, pm_get_as('absent', body, 'm') = body AS as_fallback FROM source;
DROP TABLE source;
SELECT key, pm_get(key, 'm') = body AS text, pm_get_as(key, NULL::jsonb, 'documents') = to_jsonb(body) AS jsonb,
	(pm_get_as(key, NULL::wrapped, 'wrappers')).body = body AS "row"
FROM bodies;

-- And of one that PL/pgSQL keeps expanded.
CREATE FOREIGN TABLE arrays (key text, value float8[]) SERVER partmap OPTIONS (size '1MB');
DO $$
DECLARE
	list float8[] := '{1}';
	wrapper wrapped;
BEGIN
	list[3] := 3;
	wrapper.body := 'inside';
	PERFORM pm_set('k', list, map => 'arrays'), pm_set('k', list, map => 'm'), pm_set('k', wrapper, map => 'wrappers');
	list[1] := 0;
	list := pm_get_as('absent', list, 'arrays');
	RAISE NOTICE '%', list;
END $$;
SELECT pm_get('k', 'arrays'), pm_get('k', 'm'), pm_get('k', 'wrappers');

-- The limit is on what is stored, which may be more or less than what is given.
SELECT pm_set('k', repeat(' ', 3000000) || '[1]', map => 'documents'), pm_get('k', 'documents');
SELECT pm_set('k', convert_to(repeat('x', 600000), 'UTF8'), map => 'm');

DROP FOREIGN TABLE m, documents, wrappers, arrays;
DROP TYPE wrapped;
