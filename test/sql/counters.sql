-- Counting with pm_incr.
\i test/lib/attempt.sql
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE texts (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (size '1MB', ttl '1 day');

-- An absent key counts as 0.
SELECT map, pm_incr('n', map => map) AS one, pm_incr('n', 41, map => map) AS up,
	pm_incr('n', -50, map => map) AS down, pm_incr('n', 0, map => map) AS same, pm_get('n', map)
FROM unnest('{texts,numbers}'::regclass[]) map;

-- The ttl, or else the map's, counts only for a new key.  Later calls leave the deadline alone.
SELECT pm_incr('window', 1, '1 hour', 'numbers');
SELECT expires_at AS deadline, pg_sleep(0.03) FROM pm_item('window', 'numbers') \gset
SELECT pm_incr('window', 1, '5 hours', 'numbers'), pm_incr('window', map => 'numbers');
SELECT key, ttl, expires_at = :'deadline' AS first_deadline FROM pm_items('numbers') ORDER BY key;
SELECT pm_incr('n', 1, '1 hour', 'texts'), pm_ttl('n', 'texts') IS NULL AS still_forever;

-- An expired counter starts again.
SELECT pm_incr('brief', 7, '10 ms', 'texts'), pg_sleep(0.03), pm_incr('brief', 1, '1 hour', 'texts');

-- Overflow is an error, and the counter stays.
SELECT pm_incr('high', 9223372036854775807, map => 'numbers'),
	pm_incr('low', -9223372036854775808, map => 'texts');
SELECT pm_incr('high', map => 'numbers');
\echo :SQLSTATE
SELECT pm_incr('low', -1, map => 'texts');
\echo :SQLSTATE
SELECT pm_get('high', 'numbers'), pm_get('low', 'texts');

-- Stored text must be an integer.  The message does not give it away.
SELECT left(quote_literal(stored), 24) AS stored, pm_set('t', stored, map => 'texts'),
	pg_temp.attempt($$SELECT pm_incr('t', map => 'texts')$$), pm_get('t', 'texts') = stored AS unchanged
FROM unnest(ARRAY[' +12 ', '007', '', ' ', '1.5', '1e3', '0x10', '12 secrets', '99999999999999999999',
	repeat('secret', 1000)]) stored;

-- In a bytea map a counter is ASCII digits, and nothing may follow them.
CREATE FOREIGN TABLE bytes (key text, value bytea) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('n', '41'::bytea, map => 'bytes'), pm_incr('n', map => 'bytes'), pm_incr('new', -7, map => 'bytes'),
	encode(pm_get_as('n', NULL::bytea, 'bytes'), 'escape') AS n, pm_get('new', 'bytes') AS new;
SELECT stored, pm_set('b', stored, map => 'bytes'), left(pg_temp.attempt($$SELECT pm_incr('b', map => 'bytes')$$), 5),
	pm_get_as('b', NULL::bytea, 'bytes') = stored AS unchanged
FROM unnest(ARRAY['1\000', '1\0002', '1 \000', '\0001', '1 2', '1\240', '', int8send(1)]::bytea[]) stored;

-- pm_incr_existing stores nothing for a key that is absent or expired, and keeps the deadline of any other.
SELECT map, pm_incr_existing('old', map => map) AS absent, pm_has('old', map),
	pm_set('old', '5', '1 hour', map), pm_incr_existing('old', map => map) AS one,
	pm_incr_existing('old', -10, map) AS down, pm_ttl('old', map) BETWEEN '50 min' AND '1 hour' AS same_deadline,
	pm_expire('old', '10 ms', map), pg_sleep(0.05), pm_incr_existing('old', map => map) AS expired
FROM unnest('{texts,numbers,bytes}'::regclass[]) map;
SELECT pm_incr_existing('n', 1, 'texts'), pm_ttl('n', 'texts') IS NULL AS still_forever,
	pg_temp.attempt($$SELECT pm_incr_existing('high', 1, 'numbers')$$) AS overflow,
	left(pg_temp.attempt($$SELECT pm_incr_existing('t', 1, 'texts')$$), 5) AS no_integer;

-- Other maps cannot count.
CREATE FOREIGN TABLE small (key text, value integer) SERVER partmap OPTIONS (size '1MB');
SELECT pm_incr('n', map => 'small');
\echo :SQLSTATE
ALTER FOREIGN TABLE small ALTER value TYPE varchar(2);
SELECT pm_incr('n', 100, map => 'small');
ALTER FOREIGN TABLE small ALTER value TYPE varchar;
SELECT pm_incr('n', 100, map => 'small');

DROP FOREIGN TABLE texts, numbers, bytes, small;
