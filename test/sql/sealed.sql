\i test/lib/attempt.sql

-- Nobody reaches the items of a sealed map from SQL, not even a superuser.
CREATE FOREIGN TABLE vault (key text, value bytea) SERVER partmap OPTIONS (size '1MB', sealed 'true');
SELECT statement, left(pg_temp.attempt(statement), 5) AS gives FROM unnest(ARRAY[
    $$SELECT pm_get('k', 'vault')$$,
    $$SELECT pm_get_many('{k}', 'vault')$$,
    $$SELECT pm_has('k', 'vault')$$,
    $$SELECT pm_set('k', 'v', map => 'vault')$$,
    $$SELECT pm_incr('k', map => 'vault')$$,
    $$SELECT pm_delete('k', 'vault')$$,
    $$SELECT pm_delete_on_commit('k', 'vault')$$,
    $$SELECT pm_fetch('k', 'vault')$$,
    $$SELECT count(*) FROM pm_items('vault')$$,
    $$SELECT count(*) FROM vault$$,
    $$INSERT INTO vault VALUES ('k', 'v')$$,
    $$UPDATE vault SET value = 'w'$$,
    $$DELETE FROM vault$$,
    $$COPY vault FROM '/dev/null'$$,
    $$ANALYZE vault$$]) statement;

-- Calls on the map as a whole work, and do not open it for the rest of the statement.
SELECT pm_count('vault'), pm_clear('vault'), pm_purge('vault'), pm_verify('vault');
SELECT count(*) FROM pm_shard_stats('vault');
SELECT items FROM pm_stats WHERE map = 'vault'::regclass;
TRUNCATE vault;
SELECT pm_count('vault'), pm_get('k', 'vault');

-- No item crosses the seal, in either direction.
ALTER FOREIGN TABLE vault OPTIONS (DROP sealed);
SELECT pm_set('k', 'v', map => 'vault');
BEGIN;
ALTER FOREIGN TABLE vault OPTIONS (ADD sealed 'true');
SELECT pm_count('vault');
COMMIT;
SELECT pm_count('vault');

DROP FOREIGN TABLE vault;
