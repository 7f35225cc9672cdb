-- Giving units back with pm_rate_refund, in each kind of map.
\i test/lib/attempt.sql
CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE TEMP VIEW maps AS SELECT unnest('{numbers,texts}'::regclass[]) AS map;

-- Each makes a call on both maps.  If they agree, that is one row.
CREATE FUNCTION pg_temp.charge(key text, max_count int, per interval, cost int)
RETURNS TABLE (allowed boolean, remaining int) LANGUAGE sql AS $$
	SELECT DISTINCT allowed, remaining FROM maps, pm_rate_limit(key, max_count, per, cost, map)
$$;
CREATE FUNCTION pg_temp.refund(key text, max_count int, per interval, cost int) RETURNS SETOF int LANGUAGE sql AS $$
	SELECT DISTINCT pm_rate_refund(key, max_count, per, cost, map) FROM maps
$$;

-- With nothing in use, a refund makes no item and gives a map no memory.
SELECT * FROM pg_temp.refund('ada', 3, '1 day', 1);
SELECT count(*) AS segments FROM pm_memory JOIN maps ON relid = map;

-- A request passes the user's limit and is refused by the team's, so the user gets the unit back.
SELECT * FROM pg_temp.charge('team', 1, '1 day', 1);
SELECT * FROM pg_temp.charge('ada', 3, '1 day', 3);
SELECT * FROM pg_temp.charge('team', 1, '1 day', 1);
SELECT * FROM pg_temp.refund('ada', 3, '1 day', 1);
SELECT DISTINCT round(extract(epoch FROM pm_ttl('ada', map)) / 3600) AS hours_until_full FROM maps;
SELECT charge.* FROM generate_series(1, 2) n, pg_temp.charge('ada', 3, '1 day', n / n) charge;

-- A cost of 0 only looks.  No refund goes above the full allowance, or is kept as a credit.
SELECT cost, remaining FROM unnest('{0,1,2147483647,1}'::int[]) cost, pg_temp.refund('ada', 3, '1 day', cost) remaining;
SELECT DISTINCT pm_has('ada', map) FROM maps;
SELECT charge.* FROM unnest('{3,1}'::int[]) cost, pg_temp.charge('ada', 3, '1 day', cost) charge;

-- The key's other periods are left alone.
SELECT * FROM pg_temp.charge('ada', 10, '30 days', 4);
SELECT * FROM pg_temp.refund('ada', 10, '7 days', 1);
SELECT * FROM pg_temp.refund('ada', 10, '30 days', 4);
SELECT * FROM pg_temp.charge('ada', 3, '1 day', 0);
SELECT DISTINCT round(extract(epoch FROM pm_ttl('ada', map)) / 3600) AS hours_until_full FROM maps;

-- Units count the same under another max_count.
SELECT * FROM pg_temp.charge('plan', 10, '30 days', 8);
SELECT max_count, remaining FROM unnest('{20,5,5,5}'::int[]) max_count, pg_temp.refund('plan', max_count, '30 days', 1) remaining;

-- The count is exact where a unit takes no whole number of nanoseconds.
SELECT * FROM pg_temp.charge('exact', 997, '100 years', 997);
SELECT count(*) FILTER (WHERE remaining = n) AS exact
FROM generate_series(1, 997) n, pg_temp.refund('exact', 997, '100 years', n / n) remaining;

-- Bad calls.  A refund needs the privileges of a charge.
SELECT pm_set('word', 'secret', map => 'texts');
SELECT arguments, pg_temp.attempt(format($$SELECT pm_rate_refund(%s, 'texts')$$, arguments))
FROM unnest(ARRAY[$$'word', 1, '1 s', 1$$, $$NULL, 1, '1 s', 1$$, $$'k', 0, '1 s', 1$$, $$'k', 1, '0 s', 1$$,
	$$'k', 1, '1 s', -1$$, $$'k', 1, '1 s', NULL$$]) arguments;
CREATE ROLE regress_refunder;
GRANT SELECT ON texts TO regress_refunder;
SET ROLE regress_refunder;
SELECT pm_rate_refund('ada', 3, '1 day', map => 'texts');
RESET ROLE;

SELECT bool_and(pm_verify(map)) FROM maps;
DROP FOREIGN TABLE numbers, texts CASCADE;
DROP ROLE regress_refunder;
