\i test/lib/memoize.sql
CREATE TABLE notes AS SELECT 1 AS id, text 'one' AS note;
SELECT define('note(integer) RETURNS text', 'SELECT note FROM notes WHERE id = $1');
SELECT define('unused() RETURNS integer', 'SELECT 1');
CREATE VIEW counted AS SELECT func, query IS NULL, hits, misses, bypasses, reason IS NOT NULL AS explained
    FROM pm_result_stats WHERE func IS NOT NULL ORDER BY func::text;

-- Each memoized function has a row, which shows the connection's own calls at once.
BEGIN;
SELECT note_cached(1), note_cached(1), note_cached(1);
SELECT * FROM counted;
COMMIT;

-- Calls that cannot use the cache have a reason.
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT note_cached(1);
COMMIT;
SELECT * FROM counted;

-- The counts outlast the connection.  They are for those who may see them in pm_memoized.
\c
SET search_path = memo, public;
SET client_min_messages = warning;
CREATE ROLE regress_onlooker;
GRANT SELECT ON counted TO regress_onlooker;
SET ROLE regress_onlooker;
SELECT * FROM counted;
RESET ROLE;
GRANT pg_read_all_stats TO regress_onlooker;
SET ROLE regress_onlooker;
SELECT * FROM counted;
RESET ROLE;

-- Resetting a function's map resets its row, and the row goes with the function.
SELECT pm_reset_stats('note_cached_map');
SELECT * FROM counted;
SELECT note_cached(2);
SELECT pm_unmemoize('note(integer)');
SELECT * FROM counted;
SELECT count(*) FROM pm_memoize('note(integer)');
SELECT * FROM counted;

DROP SCHEMA memo CASCADE;
DROP ROLE regress_onlooker;
