-- Looking at items with pm_item and pm_items.
\pset null NULL
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE m (key text, value text)
	SERVER partmap OPTIONS (size '8MB', shards '16', partitioner 'crc32');
SELECT count(*) AS before_the_first_write FROM pm_items('m');

-- pm_item gives all that is known of an item, whichever columns the map declares.
SELECT clock_timestamp() - interval '1.02 s' AS before, pm_set('user:1', 'Ådå', '90 min', 'm') \gset
SELECT key, value, ttl, access_count, size, shard, origin = current_setting('cluster_name') AS origin,
	updated_at BETWEEN :'before' AND clock_timestamp() AS updated_at, accessed_at = updated_at AS accessed_at,
	expires_at - ttl BETWEEN updated_at AND updated_at + '1 s' AS expires_at, version > 0 AS version
FROM pm_item('user:1', 'm');
SELECT count(*) AS rows_on_a_miss FROM pm_item('user:2', 'm');

-- pm_items lists the live items, or those with a prefix.  The prefix is no pattern.
SELECT pm_set_many('{user:2,user:,users,USER:3,u%,é,ê}', '{2,3,4,5,6,7,8}', map => 'm');
SELECT pm_set('user:gone', 'v', '10 ms', 'm'), pg_sleep(0.05);
SELECT prefix, ARRAY(SELECT key FROM pm_items('m', prefix) ORDER BY key) AS keys
FROM unnest(ARRAY['', 'user:', 'user:1', 'user:11', 'u%', 'é', NULL]) prefix;
SELECT count(*) FROM pm_items('m', repeat('u', 5000));
SELECT i = pm_item(key, 'm') AS same_row FROM pm_items('m', 'user:1') i;

-- Each key comes once, shard by shard.
SELECT count(pm_set('n' || n, n, map => 'm')) FROM generate_series(1, 20000) n;
SELECT count(*), count(DISTINCT key) AS keys, bool_and(key = 'n' || value) AS own_values,
	bool_and(shard >= previous) AS in_order
FROM (SELECT *, lag(shard) OVER () AS previous FROM pm_items('m', 'n')) listed;

-- No lock is held between rows, so the query that lists a map can change it.
SELECT count(*), count(DISTINCT (item).key) AS keys, bool_and(pm_delete((item).key, 'm')) AS deleted,
	count(pm_set('moved ' || (item).key, (item).value, map => 'm')) AS moved
FROM (SELECT pm_items('m', 'n') AS item) listed;
SELECT pm_count('m'), pm_verify('m');

DROP FOREIGN TABLE m;
