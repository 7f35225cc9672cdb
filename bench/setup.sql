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
