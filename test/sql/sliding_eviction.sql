-- A full sliding map evicts the items that have been idle for longest.
CREATE FOREIGN TABLE logins (key text, value text)
	SERVER partmap OPTIONS (size '4MB', ttl '30 min', sliding 'true');

CREATE FUNCTION pg_temp.log_in(prefix text, users int) RETURNS bigint LANGUAGE sql AS $$
	SELECT count(pm_set(prefix || n, repeat('x', 100), map => 'logins')) FROM generate_series(1, users) n
$$;
CREATE FUNCTION pg_temp.visit(prefix text, first int, last int, step int) RETURNS bigint LANGUAGE sql AS $$
	SELECT count(pm_get(prefix || n, 'logins')) FROM generate_series(first, last, step) n
$$;
CREATE FUNCTION pg_temp.share_held(prefix text, first int, last int, step int) RETURNS numeric LANGUAGE sql AS $$
	SELECT avg(pm_has(prefix || n, 'logins')::int) FROM generate_series(first, last, step) n
$$;

-- The map is nearly full of logins that were each read once.  New ones, never read, outlast them.
SELECT pg_temp.log_in('old', 21000), pg_temp.visit('old', 1, 21000, 1) > 20000 AS read;
SELECT pg_temp.log_in('new', 7000);
SELECT pg_temp.share_held('new', 1, 7000, 1) > 0.99 AS new_stay,
	pg_temp.share_held('old', 14001, 21000, 1) > 0.99 AS last_read_stay,
	pg_temp.share_held('old', 1, 3000, 1) < 0.4 AS first_read_go;

-- One recent visit counts for more than many earlier ones.
SELECT pm_clear('logins') > 20000 AS was_full;
SELECT pg_temp.log_in('old', 21000);
SELECT sum(pg_temp.visit('old', 2, 21000, 2)) > 40000 AS read_often FROM generate_series(1, 4);
SELECT pg_temp.visit('old', 1, 21000, 2) > 10000 AS read_once;
SELECT pg_temp.log_in('new', 9000);
SELECT pg_temp.share_held('old', 1, 21000, 2) > 0.95 AS recent_stay,
	pg_temp.share_held('old', 2, 21000, 2) < 0.6 AS idle_go, pm_verify('logins');

-- A map that shrinks keeps the most recent too.  Each shard tells them by a random sample, so it
-- takes many shards for the share that stays to be steady.
SELECT pm_clear('logins') > 20000 AS was_full;
ALTER FOREIGN TABLE logins OPTIONS (SET size '8MB', ADD shards '32');
SELECT pg_temp.log_in('old', 21000), pg_temp.visit('old', 1, 21000, 1) > 20000 AS read;
SELECT pg_temp.log_in('new', 3000), pg_temp.visit('old', 1, 21000, 4) > 5000 AS read_again;
ALTER FOREIGN TABLE logins OPTIONS (SET size '2MB', DROP shards);
SELECT pg_temp.share_held('new', 1, 3000, 1) > 0.95 AS new_stay,
	pg_temp.share_held('old', 1, 21000, 4) > 0.95 AS recent_stay,
	pm_count('logins') BETWEEN 10000 AND 13000 AS halved, pm_verify('logins');

DROP FOREIGN TABLE logins;
