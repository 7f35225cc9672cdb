-- Limiting a rate with pm_rate_limit.
\i test/lib/attempt.sql
\pset null NULL
CREATE FOREIGN TABLE limits (key text, value bigint) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FUNCTION pg_temp.hours(interval) RETURNS numeric RETURN round(extract(epoch FROM $1) / 3600);

-- Three a day: a burst of three, and then one every eight hours.
SELECT map, allowed, remaining, pg_temp.hours(retry_after)
FROM unnest('{limits,texts}'::regclass[]) map, generate_series(1, 5) n,
	pm_rate_limit('ada', 3, '1 day', n / n, map);

-- A call may cost more than one, or nothing.  A refusal is free, and no wait suits a cost over the limit.
SELECT cost, allowed, remaining, pg_temp.hours(retry_after)
FROM unnest('{0,20,6,25,4,0,24}'::int[]) cost, pm_rate_limit('bytes', 24, '1 day', cost, 'limits');

-- Asking for all the columns charges once.
SELECT (pm_rate_limit('star', 10, '1 day', map => 'limits')).*;
SELECT (pm_rate_limit('star', 10, '1 day', map => 'limits')).*;

-- The state lasts until all is refilled, and then expires.
SELECT pg_temp.hours(pm_ttl('ada', 'limits'));
SELECT allowed FROM pm_rate_limit('quick', 2, '20 ms', 2, 'limits');
SELECT pg_sleep(0.06), pm_has('quick', 'limits');
SELECT * FROM pm_rate_limit('quick', 2, '20 ms', 2, 'limits');

-- Waiting for retry_after is enough.  After a pause there is no need to wait at all.
SELECT allowed FROM pm_rate_limit('patient', 1, '100 ms', map => 'limits');
SELECT pg_sleep_for(retry_after + '1 ms'),
	allowed OR (SELECT allowed FROM pm_rate_limit('patient', 1, '100 ms', map => 'limits')) AS allowed
FROM pm_rate_limit('patient', 1, '100 ms', map => 'limits');

-- The refill takes the whole period, also where a unit takes no whole number of nanoseconds.
SELECT allowed, remaining FROM pm_rate_limit('fast', 2000000000, '59 s', 2000000000, 'limits');
SELECT pm_get_as('fast', 0::bigint, 'limits') / 1e9 - extract(epoch FROM updated_at - '2000-01-01 UTC')
	BETWEEN 59 AND 60 AS refilled_in_59_seconds
FROM pm_item('fast', 'limits');

-- The extremes do not overflow.
SELECT max_count, per, cost, allowed, remaining
FROM (VALUES (1, '100 years', 1), (2147483647, '100 years', 1), (2147483647, '100 years', 2147483647),
		(2147483647, '1 us', 1), (2147483647, '1 us', 2147483647), (1, '1 us', 2147483647),
		(7, '1 s', 1)) v (max_count, per, cost),
	pm_rate_limit(v::text, max_count, per::interval, cost, 'limits');

-- Nor does any state that was stored by other means.
SELECT state, allowed, remaining, pg_temp.hours(retry_after)
FROM unnest('{-9223372036854775808,9223372036854775807}'::bigint[]) state,
	pm_set(state::text, state, map => 'limits') stored,
	pm_rate_limit(state::text, 3, '1 day', stored::int, 'limits');
SELECT pm_set('word', 'secret', map => 'texts');
SELECT * FROM pm_rate_limit('word', 3, '1 day', map => 'texts');

-- Bad limits.
SELECT * FROM pm_rate_limit('k', 0, '1 day', map => 'limits');
SELECT arguments, pg_temp.attempt(format($$SELECT pm_rate_limit('k', %s, 'limits')$$, arguments))
FROM unnest(ARRAY[$$-1, '1 s', 1$$, $$1, '0 s', 1$$, $$1, '-1 s', 1$$, $$1, '101 years', 1$$,
	$$1, '1 s', -1$$]) arguments;
SELECT pm_has('k', 'limits');

DROP FOREIGN TABLE limits, texts;
