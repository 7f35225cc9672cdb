-- Memoizes the read-only functions of the schema "public", and reports how many hit on a repeated call.
-- A function is read-only if its body names no write, and a call with made-up arguments succeeds in a
-- READ ONLY transaction.  The variable "details" names a file for a row about each.
SET client_min_messages = error;
CREATE SCHEMA survey;
CREATE EXTENSION partmap SCHEMA survey;
SET search_path = public, survey;

CREATE TABLE survey.functions AS
SELECT p.oid::regprocedure AS func, NULL::text AS arguments, NULL::text AS outcome, NULL::text AS reason
FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
WHERE pronamespace = 'public'::regnamespace AND lanname IN ('sql', 'plpgsql') AND prokind = 'f'
	AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
	AND regexp_replace(prosrc, '--[^\n]*', '', 'g') !~* '\m(insert\s+into|update|delete\s+from|truncate|create|alter|drop|grant|revoke|nextval|setval)\M';

-- Arguments for a function: values of their types, or else NULLs.  As subqueries, they are not folded away.
CREATE FUNCTION survey.arguments_of(func oid, as_nulls boolean) RETURNS text LANGUAGE sql AS $$
	SELECT coalesce(string_agg(format('%s(SELECT %L::%s)', CASE WHEN provariadic <> 0 AND n = pronargs THEN 'VARIADIC ' END,
		CASE WHEN NOT as_nulls THEN
			CASE typcategory WHEN 'N' THEN '1' WHEN 'S' THEN '1' WHEN 'B' THEN 'true' WHEN 'D' THEN '2020-06-30'
				WHEN 'T' THEN '1 day' WHEN 'A' THEN '{}' END END,
		CASE typtype WHEN 'p' THEN CASE WHEN typname ~ 'array' THEN 'integer[]' ELSE 'integer' END ELSE t.oid::regtype::text END),
		', ' ORDER BY n), '')
	FROM pg_proc p, unnest(proargtypes) WITH ORDINALITY a (type, n) JOIN pg_type t ON t.oid = a.type WHERE p.oid = func $$;

-- The rows of a call, or NULL if it fails or writes.
CREATE FUNCTION survey.rows_of(name text, arguments text) RETURNS text SET transaction_read_only = on LANGUAGE plpgsql AS $$
DECLARE
	result text;
BEGIN
	EXECUTE format('SELECT quote_nullable(string_agg(r::text, '' '' ORDER BY r::text)) FROM (SELECT %s(%s) AS r) s', name, arguments) INTO result;
	RETURN result;
EXCEPTION WHEN OTHERS THEN
	RETURN NULL;
END $$;

UPDATE functions SET arguments = (
	SELECT a FROM unnest(ARRAY[arguments_of(func, false), arguments_of(func, true)]) a
	WHERE rows_of(split_part(func::text, '(', 1), a) IS NOT NULL LIMIT 1);
SELECT count(*) AS uncallable FROM functions WHERE arguments IS NULL \gset
DELETE FROM functions WHERE arguments IS NULL;

-- Tries the functions that do not hit yet, and gives those that now do this outcome.
CREATE PROCEDURE survey.try_all(clock interval, success text) LANGUAGE plpgsql AS $$
DECLARE
	f record;
	cached text;
BEGIN
	FOR f IN SELECT * FROM functions WHERE outcome IS NULL LOOP
		BEGIN
			PERFORM pm_memoize(f.func, 'cached_' || f.func::oid, clock => clock);
		EXCEPTION WHEN feature_not_supported THEN
			UPDATE functions SET reason = 'refused: ' || SQLERRM WHERE func = f.func;
		END;
		COMMIT;
	END LOOP;
	FOR f IN SELECT * FROM functions WHERE outcome IS NULL AND to_regproc('cached_' || func::oid) IS NOT NULL LOOP
		PERFORM pm_reset_stats(map) FROM pm_memoized WHERE func = f.func;
		FOR i IN 1 .. 2 LOOP
			COMMIT;
			cached := rows_of('cached_' || f.func::oid, f.arguments);
		END LOOP;
		UPDATE functions SET (outcome, reason) = (
			SELECT CASE WHEN hits > 0 THEN success END, CASE WHEN hits = 0 THEN s.reason END FROM pm_result_stats s WHERE s.func = f.func)
		WHERE func = f.func;
		IF clock IS NULL AND cached IS DISTINCT FROM rows_of(split_part(f.func::text, '(', 1), f.arguments) THEN
			UPDATE functions SET outcome = 'differs' WHERE func = f.func AND (outcome IS NOT NULL OR cached IS NULL);
		END IF;
		COMMIT;
	END LOOP;
END $$;

CALL try_all(NULL, 'hits');
CALL try_all('1 minute', 'hits, given a clock');

SELECT func, outcome, reason FROM functions ORDER BY func::text \g (format=unaligned) :details
\echo Left out: :uncallable functions that fail with the made-up arguments.
SELECT coalesce(outcome, 'does not hit') AS outcome, count(*) AS functions, round(100 * count(*) / sum(count(*)) OVER ()) AS percent
FROM functions GROUP BY 1 ORDER BY 2 DESC;
SELECT count(*) AS functions, left(regexp_replace(reason, 'function \S+\(.*?\)', 'function'), 150) AS cause
FROM functions WHERE outcome IS NULL GROUP BY 2 ORDER BY 1 DESC, 2;

DO $$
BEGIN
	IF EXISTS (SELECT FROM functions WHERE outcome = 'differs') THEN
		RAISE 'cached results differ for %', (SELECT string_agg(func::text, ', ') FROM functions WHERE outcome = 'differs');
	END IF;
END $$;
