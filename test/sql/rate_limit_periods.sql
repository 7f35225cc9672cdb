-- Several limits on one key, and limits whose max_count changes, in each kind of map.
\i test/lib/attempt.sql
\pset null NULL
CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE bytes (key text, value bytea) SERVER partmap OPTIONS (size '1MB');
CREATE TEMP VIEW maps AS SELECT unnest('{numbers,texts,bytes}'::regclass[]) AS map;

-- Makes a call on each map.  If they agree, that is one row.
CREATE FUNCTION pg_temp.charge(key text, max_count int, per interval, cost int)
RETURNS TABLE (allowed boolean, remaining int, wait_hours numeric) LANGUAGE sql AS $$
	SELECT DISTINCT allowed, remaining, round(extract(epoch FROM retry_after) / 3600)
	FROM maps, pm_rate_limit(key, max_count, per, cost, map)
$$;

-- A cost of 0 writes nothing: it makes no item, and gives a map no memory.
SELECT * FROM pg_temp.charge('ada', 3, '1 day', 0);
SELECT count(*) AS segments FROM pm_memory JOIN maps ON relid = map;

-- Each period is a limit of its own, however it is spelled.
SELECT max_count, per, cost, charge.*
FROM (VALUES (3, '1 day', 3), (10, '1 s', 0), (3, '1 day', 1), (10, '1 s', 1), (3, '24 hours', 1),
		(10, '30 days', 4), (3, '1 day', 1), (10, '1 mon', 6), (10, '30 days', 1)) v (max_count, per, cost),
	pg_temp.charge('ada', max_count, per::interval, cost) charge;

-- They share one item, which lasts as long as the longest needs it.  Looks and refusals leave it alone.
CREATE TEMP TABLE before AS SELECT map, version FROM maps, pm_item('ada', map);
SELECT charge.* FROM (VALUES (3, '1 day', 0), (9, '1 day', 0), (1, '2 s', 0), (1, '1 day', 1)) v (max_count, per, cost),
	pg_temp.charge('ada', max_count, per::interval, cost) charge;
SELECT map, pm_count(map), round(extract(epoch FROM pm_ttl('ada', map)) / 86400) AS days,
	item.version = before.version AS unwritten
FROM before, pm_item('ada', map) item;

-- Deleting the key resets them all.
SELECT bool_and(pm_delete('ada', map)) FROM maps;
SELECT charge.* FROM unnest('{1 day,30 days}'::interval[]) per, pg_temp.charge('ada', 3, per, 1) charge;

-- Taking turns with a short limit lets no more through a long one.
SELECT map, count(*) FILTER (WHERE (SELECT allowed FROM pm_rate_limit('turns', 3, '1 hour', n / n, map))) AS long,
	count(*) FILTER (WHERE (SELECT allowed FROM pm_rate_limit('turns', 1000, '1 s', n / n, map))) AS short
FROM maps, generate_series(1, 50) n GROUP BY map ORDER BY map;

-- A new max_count keeps the units that are in use.  They come back at the pace of the last charge.
SELECT max_count, cost, charge.*
FROM (VALUES (10, 10), (20, 0), (20, 1), (20, 10), (10, 0), (10, 1), (5, 1), (12, 1), (12, 1),
		(7, 7), (2147483647, 1)) v (max_count, cost),
	pg_temp.charge('plan', max_count, '30 days', cost) charge;

-- The count stays exact while max_count changes with every call.
SELECT count(*) AS calls, count(*) FILTER (WHERE remaining = max_count - n) AS exact
FROM (SELECT n, 200 + n * 7919 % 1000 AS max_count FROM generate_series(1, 200) n) s,
	pg_temp.charge('exact', max_count, '100 years', 1);

-- Waiting for retry_after is enough after a change too.
SELECT allowed FROM pm_rate_limit('lowered', 10, '200 ms', 10, 'texts');
SELECT pg_sleep_for(retry_after + '1 ms'),
	allowed OR (SELECT allowed FROM pm_rate_limit('lowered', 2, '200 ms', 2, 'texts')) AS allowed
FROM pm_rate_limit('lowered', 2, '200 ms', 2, 'texts');

-- A key has room for 128 periods.  One that is refilled takes none.
SELECT count(*) FROM generate_series(1, 140) n, pg_temp.charge('brief', 1, n * interval '1 us', 1);
SELECT count(*) FROM generate_series(1, 128) n, pg_temp.charge('many', 2, n * interval '1 day', 1) WHERE allowed;
SELECT * FROM pg_temp.charge('many', 2, '129 days', 0);
SELECT * FROM pm_rate_limit('many', 2, '129 days', map => 'bytes');
SELECT count(*) FROM generate_series(1, 128) n, pg_temp.charge('many', 2, n * interval '1 day', 0) WHERE remaining = 1;

-- A limit is no counter, and other lists of numbers are no limits.
SELECT map, pg_temp.attempt(format($$SELECT pm_incr('many', map => '%s')$$, map)) FROM maps;
SELECT stored, pm_set('odd', stored, map => 'texts'),
	left(pg_temp.attempt($$SELECT pm_rate_limit('odd', 1, '1 s', map => 'texts')$$), 5)
FROM unnest(ARRAY['1 2', '1 0 1', '1 1000 0', '1 1000 2147483648', '1 9223372036854775807 1', '1-1000-1']) stored;

-- A copy through SQL keeps a limit.  Of a bigint map's limits it keeps the one that refills last.
SELECT bool_and(pm_set('copy', pm_get('ada', map), map => map)) FROM maps;
SELECT * FROM pg_temp.charge('copy', 3, '30 days', 1);

SELECT bool_and(pm_verify(map)) FROM maps;
DROP FOREIGN TABLE numbers, texts, bytes CASCADE;
