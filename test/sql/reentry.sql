-- A domain's check can run any SQL in the middle of a call, even on the same map.
\pset null NULL
\set SHOW_CONTEXT never
CREATE SCHEMA nested;
SET search_path = nested, public;

-- The next check, and only that one, runs the SQL in a setting.
CREATE FUNCTION meddle() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	sql text := current_setting('test.meddle');
BEGIN
	IF sql <> '' THEN
		SET test.meddle = '';
		EXECUTE sql;
	END IF;
	RETURN true;
END $$;
SET test.meddle = '';
CREATE DOMAIN word AS text CHECK (meddle() AND length(VALUE) < 6);
CREATE TYPE phrase AS (one word, two word);
CREATE FOREIGN TABLE words (key text, value word) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE phrases (key text, value phrase) SERVER partmap OPTIONS (size '1MB');

-- The inner call and the outer one each check their own value.
SET test.meddle = $$SELECT pm_set('inner', 'fine', map => 'words')$$;
SELECT pm_set('outer', 'far too long', map => 'words');
SET test.meddle = $$SELECT pm_set('inner', '(c,d)', map => 'phrases')$$;
SELECT pm_set('outer', '(far too long,b)', map => 'phrases');
SET test.meddle = $$SELECT pm_set('inner', '(c,d)', map => 'phrases')$$;
SELECT pm_set('outer', '(a,b)', map => 'phrases');
SET test.meddle = $$SELECT pm_get('inner', 'phrases')$$;
SELECT pm_get_many('{outer,inner}', 'phrases'), pm_get_many('{outer,inner}', 'words');

-- A check may clear the map or write the very key.  pm_pop takes only the value that it returns.
SET test.meddle = $$SELECT pm_clear('words')$$;
SELECT pm_set_many('{a,b}', '{x,y}', map => 'words'), pm_count('words');
SET test.meddle = $$SELECT pm_set('outer', '(new,value)', map => 'phrases')$$;
SELECT pm_pop('outer', 'phrases'), pm_has('outer', 'phrases');

-- If it gives the map another type, a write fails, and a read gives the value as it was.
BEGIN;
SET test.meddle = $$ALTER FOREIGN TABLE words ALTER value TYPE jsonb; SELECT pm_count('words')$$;
SELECT pm_set('k', 'v', map => 'words');
\echo :SQLSTATE
ROLLBACK;
\set retype 'SET test.meddle = $$ALTER FOREIGN TABLE phrases ALTER value TYPE numeric[]; SELECT pm_count(''phrases'')$$'
BEGIN; :retype;
SELECT pm_get('inner', 'phrases');
ROLLBACK;
BEGIN; :retype;
SELECT pm_get_as('inner', NULL::name, 'phrases');
ROLLBACK;
BEGIN; :retype;
SELECT key, value FROM pm_items('phrases');
ROLLBACK;
BEGIN; :retype;
SELECT pm_get_many('{inner,inner}', 'phrases');
ROLLBACK;
BEGIN; :retype;
SELECT pm_set_many('{a,b}', ARRAY['(a,b)', '{1}'], map => 'phrases');
ROLLBACK;
SELECT key, value FROM pm_items('phrases');

-- Checks that call each other without end run out of stack, and no more.
CREATE FUNCTION recur(n integer) RETURNS boolean LANGUAGE plpgsql
	AS $$ BEGIN RETURN n = 0 OR pm_set('k', n - 1, map => 'depths'); END $$;
CREATE DOMAIN depth AS integer CHECK (recur(VALUE));
CREATE FOREIGN TABLE depths (key text, value depth) SERVER partmap OPTIONS (size '1MB');
\set VERBOSITY sqlstate
SELECT pm_set('k', -1, map => 'depths');
SELECT pm_set('k', 50, map => 'depths'), pm_get('k', 'depths');

-- It may drop the map.  A call that has the map's memory finishes, and one that needs it fails.
SET test.meddle = $$DROP FOREIGN TABLE phrases; SELECT pm_reclaim()$$;
SELECT pm_get_many('{inner,inner}', 'phrases');
SET test.meddle = $$DROP FOREIGN TABLE words; SELECT pm_reclaim()$$;
SELECT pm_set('k', 'v', map => 'words');
CREATE FOREIGN TABLE unused (key text, value word) SERVER partmap OPTIONS (size '1MB');
SET test.meddle = $$DROP FOREIGN TABLE unused$$;
SELECT pm_set('k', 'v', map => 'unused');

SET client_min_messages = warning;
DROP SCHEMA nested CASCADE;
