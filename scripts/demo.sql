CREATE EXTENSION partmap;

-- Store a value, and read it from another connection.
SELECT pm_set('greeting', 'hello');
\connect
SELECT pm_get('greeting'), pm_count();

-- An item can have a lifetime.
SELECT pm_set('code', '4711', ttl => '200 ms');
SELECT pm_get('code') AS now, pg_sleep(0.3), pm_get('code') AS later;

-- Counters and rate limits are atomic.
SELECT pm_incr('visits'), pm_incr('visits', 10);
SELECT try, (answer).*
FROM (SELECT try, pm_rate_limit('login', max_count => 2, per => '1 min') AS answer
      FROM generate_series(1, 3) AS try) AS tries;

-- A map of your own is a foreign table, with a value type, a size and grants.
CREATE FOREIGN TABLE carts (key text, value jsonb, ttl interval)
    SERVER partmap OPTIONS (size '8MB', ttl '30 min');
SELECT pm_set('u42', '{"items": 3}', map => 'carts');
SELECT key, value -> 'items' AS items, ttl FROM carts WHERE key = 'u42';

-- A function is cached with one statement, and never returns a stale result.
CREATE TABLE orders AS SELECT n % 100 AS customer, 10 AS cents FROM generate_series(1, 100000) AS n;
CREATE FUNCTION spent(who integer) RETURNS bigint STABLE
    RETURN (SELECT sum(cents) FROM orders WHERE customer = who);
SELECT * FROM pm_memoize('spent(integer)', size => '8MB');
\timing on
SELECT spent_cached(7) AS a_miss;
SELECT spent_cached(7) AS a_hit;
\timing off
INSERT INTO orders VALUES (7, 5);
SELECT spent_cached(7) AS after_a_change;
SELECT func, active, hits, misses FROM pm_memoized;

-- Plain queries on watched tables are cached too, with no change to them.
SELECT pm_watch('orders');
SET partmap.query_cache = on;
\timing on
SELECT sum(cents) AS spent FROM orders WHERE customer = 8;
SELECT sum(cents) AS spent FROM orders WHERE customer = 8;
SELECT sum(cents) AS spent FROM orders WHERE customer = 8;
\timing off
INSERT INTO orders VALUES (8, 5);
SELECT sum(cents) AS spent FROM orders WHERE customer = 8;
RESET partmap.query_cache;
SELECT query, hits, misses, round(saved_ms::numeric, 1) AS saved_ms FROM pm_result_stats WHERE func IS NULL;
