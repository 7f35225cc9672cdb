-- Loading on a miss: pm_fetch, pm_fetch_as and the option "loader".
CREATE SCHEMA shop;
SET search_path = shop, public;
CREATE TABLE prices (sku text PRIMARY KEY, cents integer);
INSERT INTO prices VALUES ('tea', 350), ('jam', 420), ('x''); DROP TABLE prices; --', 1);
CREATE FUNCTION price(key text) RETURNS integer STABLE LANGUAGE plpgsql AS $$
BEGIN
	RAISE NOTICE 'loading %', key;
	RETURN (SELECT cents FROM shop.prices WHERE sku = key);
END$$;
CREATE FOREIGN TABLE m (key text, value integer)
	SERVER partmap OPTIONS (size '1MB', ttl '1 hour', loader 'shop.price');

-- The first call loads, and stores with the map's lifetime.  The others hit.
SELECT pm_fetch('tea', 'm');
SELECT pm_fetch('tea', 'm'), pm_fetch_as('tea', 0, 'm') + 1 AS plus_one, pm_get('tea', 'm');
SELECT value, ttl = '1 hour' AS an_hour FROM pm_item('tea', 'm');
SELECT hits, misses, writes FROM pm_stats WHERE map = 'm'::regclass;
SELECT pm_fetch_as('jam', NULL::numeric, 'm') * 0.01 AS price;

-- A NULL result is not stored.
SELECT pm_fetch('gin', 'm') IS NULL AS absent, pm_fetch_as('gin', -1, 'm'), pm_has('gin', 'm');

-- What cannot be a key is a miss that the loader never sees.  All else is data.
SELECT pm_fetch(key, 'm') IS NULL AS absent, pm_fetch_as(key, -1, 'm')
FROM unnest(ARRAY[NULL, '', repeat('k', 4097)]) key;
SELECT pm_fetch('x''); DROP TABLE prices; --', 'm');

-- A read-only transaction stores, and its rollback loses nothing.  It keeps no lock.
SELECT pm_clear('m');
BEGIN READ ONLY;
SELECT pm_fetch('tea', 'm');
SELECT pg_current_xact_id_if_assigned() IS NULL AS no_xid,
	(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()) AS locks;
ROLLBACK;
SELECT pm_get('tea', 'm');

-- From REPEATABLE READ up, and after a write, the map is neither read nor filled.
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT pm_fetch('tea', 'm') AS tea, pm_fetch('jam', 'm') AS jam, pm_has('jam', 'm');
COMMIT;
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT pm_fetch('tea', 'm') AS tea, pm_fetch('jam', 'm') AS jam, pm_has('jam', 'm');
COMMIT;
BEGIN;
UPDATE prices SET cents = 0;
SELECT pm_fetch('tea', 'm') AS tea, pm_fetch('jam', 'm') AS jam, pm_has('jam', 'm');
ROLLBACK;

-- In a sliding map a hit is a touch.
ALTER FOREIGN TABLE m OPTIONS (ADD sliding 'true');
SELECT pm_fetch('jam', 'm') FROM generate_series(1, 3);
SELECT access_count FROM pm_item('jam', 'm');

-- A new loader empties the map.  Its result is converted as any value is.
CREATE FUNCTION echo(key text) RETURNS text RETURN key;
ALTER FOREIGN TABLE m OPTIONS (SET loader 'shop.echo');
SELECT pm_count('m'), pm_fetch(' 007', 'm') AS loaded, pm_fetch(' 007', 'm') AS hit;
SELECT pm_fetch('tea', 'm');
CREATE DOMAIN short AS varchar(3) CHECK (VALUE <> 'bad');
CREATE FOREIGN TABLE words (key text, value short)
	SERVER partmap OPTIONS (size '1MB', loader 'shop.echo');
\set VERBOSITY sqlstate
SELECT pm_fetch('bad', 'words');
SELECT pm_fetch('long', 'words');
\set VERBOSITY default
SELECT pm_fetch('ok', 'words'), pm_count('words');

CREATE FUNCTION whole_row(key text) RETURNS prices
	RETURN (SELECT p FROM prices p WHERE sku = key);
CREATE FOREIGN TABLE whole (key text, value prices)
	SERVER partmap OPTIONS (size '1MB', loader 'shop.whole_row');
SELECT (pm_fetch_as('tea', NULL::prices, 'whole')).cents, pm_get('tea', 'whole');

-- A value that is too large, or finds no room, is returned all the same.
CREATE FUNCTION pad(key text) RETURNS text RETURN repeat('x', key::integer);
CREATE FOREIGN TABLE pads (key text, value text)
	SERVER partmap OPTIONS (size '1MB', evict 'false', loader 'shop.pad');
SELECT length(pm_fetch('2000000', 'pads')), pm_count('pads');
SELECT bool_and(length(pm_fetch(n::text, 'pads')) = n) AS returned
FROM generate_series(100001, 100020) n;
SELECT pm_count('pads') BETWEEN 5 AND 10 AS some_stored, pm_verify('pads');

-- A loader may fetch other keys, but not its own.
CREATE FUNCTION fibonacci(key text) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
	IF key = 'loop' THEN
		RETURN public.pm_fetch(key, 'shop.numbers');
	END IF;
	RETURN CASE WHEN key IN ('0', '1') THEN key::bigint
		ELSE public.pm_fetch_as((key::integer - 1)::text, 0::bigint, 'shop.numbers')
			+ public.pm_fetch_as((key::integer - 2)::text, 0::bigint, 'shop.numbers') END;
END$$;
CREATE FOREIGN TABLE numbers (key text, value bigint)
	SERVER partmap OPTIONS (size '1MB', loader 'shop.fibonacci');
SELECT pm_fetch('30', 'numbers'), pm_count('numbers');
\set VERBOSITY terse
SELECT pm_fetch('loop', 'numbers');
\set VERBOSITY sqlstate
SELECT pm_fetch('-1', 'numbers');
\set VERBOSITY default

-- What a loader has written is not committed, so its result is not stored.  nextval() is no write.
CREATE FUNCTION find_or_add(key text) RETURNS integer LANGUAGE sql AS $$
	INSERT INTO shop.prices VALUES (key, 99) RETURNING cents$$;
ALTER FOREIGN TABLE m OPTIONS (SET loader 'shop.find_or_add');
SELECT pm_fetch('rum', 'm'), pm_has('rum', 'm');
CREATE SEQUENCE tickets;
CREATE FUNCTION ticket(key text) RETURNS integer RETURN nextval('tickets');
ALTER FOREIGN TABLE m OPTIONS (SET loader 'shop.ticket');
SELECT pm_fetch('a', 'm'), pg_current_xact_id_if_assigned() IS NOT NULL AS xid, pm_has('a', 'm');

-- In a parallel query, where only a mislabelled function can take it, it hits but does not store.
ALTER FOREIGN TABLE m OPTIONS (SET loader 'shop.echo');
SELECT pm_set('1', 100, map => 'm');
CREATE FUNCTION mislabelled(key text) RETURNS text PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
	RETURN public.pm_fetch(key, 'shop.m');
END$$;
CREATE TABLE keys WITH (parallel_workers = 2) AS SELECT (n % 2 + 1)::text AS key FROM generate_series(1, 2000) n;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
EXPLAIN (COSTS OFF) SELECT count(*) FROM keys WHERE pm_fetch(key, 'm') = '100';
EXPLAIN (COSTS OFF) SELECT sum(mislabelled(key)::integer) FROM keys;
SELECT sum(mislabelled(key)::integer) FROM keys;
SELECT pm_count('m');
RESET parallel_setup_cost;
RESET parallel_tuple_cost;

-- The loader is checked when it is needed.
SELECT pm_fetch('a');
\echo :SQLSTATE
SELECT pm_fetch('a', NULL);
SELECT pm_fetch('a', 'prices');
ALTER FOREIGN TABLE m OPTIONS (SET loader 'shop."Odd"');
SELECT pm_fetch('a', 'm');
\echo :SQLSTATE
CREATE AGGREGATE "Odd"(text) (sfunc = textcat, stype = text);
SELECT pm_fetch('a', 'm');
\echo :SQLSTATE
DROP AGGREGATE "Odd"(text);
CREATE FUNCTION "Odd"(text) RETURNS SETOF integer LANGUAGE sql AS 'SELECT 1';
SELECT pm_fetch('a', 'm');
\echo :SQLSTATE
DROP FUNCTION "Odd";
CREATE FUNCTION "Odd"(text) RETURNS void LANGUAGE sql AS '';
SELECT pm_fetch('a', 'm');
DROP FUNCTION "Odd";
CREATE FUNCTION "Odd"(text) RETURNS integer RETURN 1;
SELECT pm_fetch('a', 'm');

SET client_min_messages = warning;
DROP SCHEMA shop CASCADE;
