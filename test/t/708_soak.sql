-- The soak's maps and its workload.  Every size is a multiple of 100kB, which tells the maps'
-- segments from the server's own.

CREATE FOREIGN TABLE counters (key text, value bigint)
	SERVER partmap OPTIONS (size '1100kB', shards '2', partitioner 'xxh3', evict 'false');
CREATE FOREIGN TABLE cache (key text, value text, ttl interval)
	SERVER partmap OPTIONS (size '1100kB', shards '2', partitioner 'xxh3');
CREATE FOREIGN TABLE tallies (key text, value text)
	SERVER partmap OPTIONS (size '1100kB', shards '2', partitioner 'xxh3', evict 'false');
CREATE FOREIGN TABLE logins (key text, value jsonb)
	SERVER partmap OPTIONS (size '1100kB', shards '2', partitioner 'xxh3', ttl '200ms', sliding 'true');

-- For the clients of the Redis protocol.
CREATE ROLE app LOGIN PASSWORD 'secret';
GRANT ALL ON cache, tallies TO app;

-- A committed balance only grows.  One that is rolled back is negative.
CREATE TABLE accounts (id integer PRIMARY KEY, balance bigint);
INSERT INTO accounts SELECT generate_series(0, 49), 0;
CREATE FUNCTION load_balance(key text) RETURNS bigint
	RETURN (SELECT balance FROM accounts WHERE id = key::integer);
CREATE FOREIGN TABLE balances (key text, value bigint)
	SERVER partmap OPTIONS (size '1100kB', shards '2', partitioner 'xxh3', loader 'public.load_balance');
CREATE TRIGGER forget AFTER UPDATE ON accounts
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('balances', '{id}');

-- An interrupt can come between an increment and either of these.
CREATE SEQUENCE increments_begun;
CREATE SEQUENCE increments_done;

CREATE TABLE numbers AS SELECT generate_series(1, 500) n;
ALTER TABLE numbers SET (parallel_workers = 2);

CREATE FUNCTION below(n integer) RETURNS integer PARALLEL SAFE RETURN floor(random() * n);
CREATE FUNCTION any_of(VARIADIC choices text[]) RETURNS text
	RETURN choices[1 + floor(random() * cardinality(choices))];
CREATE FUNCTION some_keys() RETURNS text[]
	RETURN ARRAY(SELECT below(3000)::text FROM generate_series(1, 100));

-- A value is its key's digest, up to 600 times over, so a torn or foreign one shows.
CREATE FUNCTION value_for(key text) RETURNS text PARALLEL SAFE
	RETURN repeat(md5(key), (random() ^ 8 * 600)::integer);
CREATE FUNCTION belongs(key text, value text) RETURNS boolean PARALLEL SAFE
	RETURN value IS NULL OR value = repeat(md5(key), length(value) / 32);

CREATE PROCEDURE use_items() LANGUAGE plpgsql AS $$
DECLARE
	k text;
BEGIN
	FOREACH k IN ARRAY some_keys() LOOP
		CASE below(12)
			WHEN 0 THEN PERFORM pm_add(k, value_for(k), '50ms', 'cache');
			WHEN 1 THEN PERFORM pm_replace(k, value_for(k), map => 'cache');
			WHEN 2 THEN PERFORM pm_cas(k, value_for(k), version, map => 'cache') FROM pm_item(k, 'cache');
			WHEN 3 THEN ASSERT belongs(k, pm_pop(k, 'cache'));
			WHEN 4 THEN PERFORM pm_touch(k, 'cache'), pm_ttl(k, 'cache'), pm_has(k, 'cache');
			WHEN 5 THEN PERFORM pm_expire(k, '20ms', 'cache'), pm_persist(below(3000)::text, 'cache');
			WHEN 6 THEN PERFORM pm_set(k, jsonb_build_object('k', k), map => 'logins');
			WHEN 7 THEN ASSERT coalesce(pm_get_as(k, NULL::jsonb, 'logins') ->> 'k', k) = k;
			WHEN 8 THEN PERFORM pm_rate_limit('limit' || below(50), 10, '1 s', map => 'counters');
			WHEN 9 THEN PERFORM pm_set(k, value_for(k), map => 'cache');
			ELSE ASSERT belongs(k, pm_get(k, 'cache'));
		END CASE;
	END LOOP;
	PERFORM nextval('increments_begun'), pm_incr('interrupted', map => 'counters'), nextval('increments_done');
END $$;

CREATE PROCEDURE use_batches() LANGUAGE plpgsql AS $$
DECLARE
	keys text[] := some_keys();
BEGIN
	PERFORM pm_set_many(keys, ARRAY(SELECT value_for(k) FROM unnest(keys) k), map => 'cache');
	ASSERT (SELECT bool_and(belongs(k, v)) FROM unnest(keys, pm_get_many(keys, 'cache')) t (k, v));
	PERFORM pm_delete_many(keys[1:10], 'cache');
END $$;

CREATE PROCEDURE use_statements() LANGUAGE plpgsql AS $$
DECLARE
	keys text[] := some_keys();
BEGIN
	CASE below(6)
		WHEN 0 THEN INSERT INTO cache SELECT k, value_for(k), '1 s' FROM unnest(keys) k;
		WHEN 1 THEN DELETE FROM cache WHERE key = ANY (keys);
		WHEN 2 THEN TRUNCATE logins;
		WHEN 3 THEN ASSERT (SELECT count(*) = count(DISTINCT key) FILTER (WHERE belongs(key, value)) FROM cache);
		WHEN 4 THEN ASSERT NOT EXISTS (SELECT FROM unnest(keys) k JOIN cache ON key = k WHERE NOT belongs(k, value));
		WHEN 5 THEN
			BEGIN
				UPDATE cache SET value = value_for(key) WHERE key = ANY (keys);
			EXCEPTION WHEN object_in_use THEN
				NULL; -- another writer came between the read and the write
			END;
	END CASE;
END $$;

CREATE PROCEDURE use_loader() LANGUAGE plpgsql AS $$
BEGIN
	ASSERT (SELECT bool_and(pm_fetch_as(id::text, NULL::bigint, 'balances') >= balance) FROM accounts);
END $$;

CREATE PROCEDURE change_rows() LANGUAGE plpgsql AS $$
DECLARE
	account integer := below(50);
BEGIN
	IF below(4) = 0 THEN
		UPDATE accounts SET balance = -1 WHERE id = account;
		ASSERT pm_fetch(account::text, 'balances') = '-1';
		ROLLBACK;
	ELSE
		UPDATE accounts SET balance = balance + 1 WHERE id = account;
		PERFORM pm_delete_on_commit(below(3000)::text, 'cache');
	END IF;
END $$;

CREATE PROCEDURE use_whole_map() LANGUAGE plpgsql AS $$
BEGIN
	CASE below(6)
		WHEN 0 THEN PERFORM pm_clear(any_of('cache', 'logins', 'balances'));
		WHEN 1 THEN PERFORM pm_purge(any_of('cache', 'logins', 'counters'));
		WHEN 2 THEN PERFORM pm_verify(any_of('cache', 'logins', 'balances', 'counters'));
		WHEN 3 THEN PERFORM pm_reclaim(), (SELECT sum(items) FROM pm_stats), (SELECT count(*) FROM pm_memory);
		WHEN 4 THEN ASSERT (SELECT count(*) = count(DISTINCT key) FILTER (WHERE belongs(key, value))
							FROM pm_items('cache'));
		WHEN 5 THEN
			SET LOCAL parallel_setup_cost = 0;
			PERFORM count(pm_set(n::text, value_for(n::text), map => 'cache')) FROM numbers;
	END CASE;
END $$;

CREATE PROCEDURE resize() LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('ALTER FOREIGN TABLE %s OPTIONS (SET size ''%s00kB'', SET shards %L, SET partitioner %L)',
		any_of('cache', 'logins', 'balances', 'counters', 'tallies'), 11 + below(20), 1 + below(8),
		any_of('xxh3', 'crc32', 'fnv1a', 'xxh64', 'sha1'));
	IF below(4) = 0 THEN
		ROLLBACK;
	END IF;
END $$;

CREATE SCHEMA scratch;

CREATE PROCEDURE remake_map(worker integer) LANGUAGE plpgsql AS $$
DECLARE
	name text := 'scratch.m' || worker;
BEGIN
	IF to_regclass(name) IS NULL THEN
		EXECUTE format('CREATE FOREIGN TABLE %s (key text, value text) SERVER partmap OPTIONS (size ''1100kB'')', name);
	ELSIF below(2) = 0 THEN
		EXECUTE format('ALTER FOREIGN TABLE %s ALTER value TYPE %s', name, any_of('text', 'bigint', 'numeric'));
	ELSE
		EXECUTE format('DROP FOREIGN TABLE %s', name);
	END IF;
	IF to_regclass(name) IS NOT NULL THEN
		ASSERT pm_set('k', 1, map => name) AND pm_get('k', name) = '1';
	END IF;
	IF below(4) = 0 THEN
		ROLLBACK;
	END IF;
END $$;

CREATE PROCEDURE work(worker integer) LANGUAGE plpgsql AS $$
BEGIN
	FOR step IN 1 .. 20 LOOP
		CASE any_of('items', 'items', 'batches', 'statements', 'loader', 'loader', 'rows', 'rows',
			'whole', 'resize', 'remake')
			WHEN 'items' THEN CALL use_items();
			WHEN 'batches' THEN CALL use_batches();
			WHEN 'statements' THEN CALL use_statements();
			WHEN 'loader' THEN CALL use_loader();
			WHEN 'rows' THEN CALL change_rows();
			WHEN 'whole' THEN CALL use_whole_map();
			WHEN 'resize' THEN CALL resize();
			WHEN 'remake' THEN CALL remake_map(worker);
		END CASE;
		COMMIT;
	END LOOP;
END $$;
