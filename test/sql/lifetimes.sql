-- Lifetimes: the ttl argument and option, pm_ttl, pm_expire, pm_persist and pm_purge.
\i test/lib/attempt.sql
\pset null NULL
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE hourly (key text, value text) SERVER partmap OPTIONS (size '1MB', ttl '1 hour');

-- An item lives for its ttl, or the map's, or forever.
SELECT pm_set('own', 'v', '2 days', map), pm_set('plain', 'v', NULL, map)
FROM unnest('{m,hourly}'::regclass[]) map;
SELECT map, key, ttl, pm_ttl(key, map) BETWEEN ttl - '10 min' AND ttl AS counts_down
FROM unnest('{m,hourly}'::regclass[]) map, pm_items(map) ORDER BY map::text, key;
SELECT pm_ttl('absent', 'm');

-- The deadline follows the clock, not the transaction's start, to 10 ms.
BEGIN;
SELECT pg_sleep(0.05), clock_timestamp() AS before, pm_set('timed', 'v', '1 hour', 'm') \gset
SELECT expires_at - ttl BETWEEN :'before'::timestamptz - interval '10 ms' AND clock_timestamp() AS on_time
FROM pm_item('timed', 'm');

-- So an item can expire within a transaction.
SELECT pm_set('timed', 'v', '20 ms', 'm'), pg_sleep(0.05), pm_get('timed', 'm');
COMMIT;

-- pm_set replaces the lifetime too.
SELECT pm_set('own', 'w', map => 'm'), pm_ttl('own', 'm');

-- pm_expire gives a new lifetime (NULL: the map's), and pm_persist takes it away.
SELECT pm_expire('own', '3 hours', 'hourly');
SELECT ttl FROM pm_item('own', 'hourly');
SELECT pm_persist('own', 'hourly') AS had_one, pm_persist('own', 'hourly') AS again, pm_ttl('own', 'hourly');
SELECT pm_expire('own', NULL, 'hourly');
SELECT ttl FROM pm_item('own', 'hourly');
SELECT pm_expire('absent', '1 hour', 'm'), pm_expire('absent', '0', 'm'), pm_persist('absent', 'm');

-- A lifetime of zero or less deletes.
SELECT pm_expire('own', '0', 'm'), pm_expire('plain', '-178000000 years', 'm'), pm_count('m');

-- Lifetimes are rounded up to 10 ms, a month has 30 days, and 100 years is the most.
CREATE FUNCTION pg_temp.lifetime(ttl interval) RETURNS interval LANGUAGE sql
	AS $$ SELECT (pm_item('k', 'm')).ttl WHERE pm_set('k', 'v', ttl, 'm') $$;
SELECT ttl, pg_temp.attempt(format('SELECT pg_temp.lifetime(%L)', ttl))
FROM unnest(ARRAY['1 hour 1 us', '1 month', '1 day -1 hour', '1 month -29 days', '2147483648 s', '4294967296 ms',
	'100 years', '100 years 1 us', '178000000 years', '2147483647 days', '9223372036854 s',
	'1000000 years -359999999 days', '0', '-1 us', '1 month -30 days', '-178000000 years']) ttl;
SELECT pm_set('k', 'v', '1 us', 'm'), pg_sleep(0.05), pm_has('k', 'm');

-- A bad lifetime changes nothing.
SELECT pm_expire('own', '101 years', 'hourly');
SELECT pm_set('own', 'new', '0', 'hourly');
SELECT value, ttl FROM pm_item('own', 'hourly');

-- Expired items are counted until they are reclaimed, but no call sees or revives them.
CREATE TEMP TABLE calls AS SELECT row_number() OVER () AS n, call FROM unnest(ARRAY[
	'pm_get(%L', 'pm_get_as(%L, 0', 'pm_get_many(ARRAY[%L]', 'pm_has(%L', 'pm_ttl(%L', 'pm_item(%L',
	'pm_pop(%L', 'pm_delete(%L', 'pm_delete_many(ARRAY[%L]', 'pm_touch(%L', 'pm_persist(%L',
	'pm_expire(%L, ''1 day''', 'pm_expire(%L, ''0''', 'pm_replace(%L, 2']) call;
SELECT count(pm_set(n::text, 1, '10 ms', 'm')), pg_sleep(0.04) FROM calls;
SELECT pm_count('m');
SELECT call, pg_temp.attempt(format('SELECT ' || call || ', map => ''m'')', n)), pm_has(n::text, 'm')
FROM calls;
SELECT pm_set('k', 1, map => 'm'), pm_set('k2', 1, '10 ms', 'm');
SELECT version, pm_expire('k', '10 ms', 'm'), pg_sleep(0.04) FROM pm_item('k', 'm') \gset
SELECT pm_cas('k', 2, :version, map => 'm'), pm_add('k2', 2, map => 'm'), pm_get('k2', 'm');

-- pm_purge reclaims them all, and only them.
SELECT count(pm_set(n::text, n, '1 day', 'm')) FROM generate_series(1, 300) n;
SELECT count(pm_expire(n::text, '10 ms', 'm')), pg_sleep(0.04) FROM generate_series(1, 200) n;
SELECT pm_count('m'), pm_purge('m'), pm_purge('m'), pm_count('m'), pm_verify('m');

DROP FOREIGN TABLE m, hourly;
