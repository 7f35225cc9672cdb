-- What the benchmark needs in its throwaway database.

CREATE EXTENSION partmap;
CREATE SCHEMA bench;

-- The same 16 bytes as key.h makes.
CREATE FUNCTION bench.key(number bigint) RETURNS text IMMUTABLE
    RETURN 'key:' || lpad(to_hex(number), 12, '0');

-- Runs a query that returns a count, each time in a transaction of its own, from the moment
-- "start" until "seconds" have passed.  Every run must give "expected", so misses cannot pass as hits.
CREATE PROCEDURE bench.repeat(start timestamptz, seconds float8, query text, expected bigint,
                              OUT calls bigint, OUT elapsed float8)
LANGUAGE plpgsql AS $$
DECLARE
    counted bigint;
BEGIN
    calls := 0;
    PERFORM pg_sleep_until(start);
    LOOP
        EXECUTE query INTO counted;
        IF counted <> expected THEN
            RAISE 'counted % rows instead of %', counted, expected USING DETAIL = query;
        END IF;
        COMMIT;
        calls := calls + counted;
        elapsed := extract(epoch FROM clock_timestamp() - start);
        EXIT WHEN elapsed >= seconds;
    END LOOP;
END $$;

-- Reads and writes random keys of a map in turn, each call in a transaction of its own, for as long
-- as another connection holds the advisory lock 1.  The time of a call includes its commit.
CREATE PROCEDURE bench.slowest_call(map regclass, keys integer, value text, OUT seconds float8)
LANGUAGE plpgsql AS $$
DECLARE
    key text;
    writes boolean := false;
    succeeded boolean;
    start timestamptz;
BEGIN
    seconds := 0;
    WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP
        key := bench.key(floor(random() * keys)::bigint);
        writes := NOT writes;
        start := clock_timestamp();
        succeeded := CASE WHEN writes THEN pm_set(key, value, map => map) ELSE pm_get(key, map) = value END;
        COMMIT;
        seconds := greatest(seconds, date_part('epoch', clock_timestamp() - start));
        IF succeeded IS NOT TRUE THEN
            RAISE 'the call on % failed', key;
        END IF;
    END LOOP;
END $$;
