-- A shop whose customers have ten orders each, and memoized functions that read it.
-- The setting bench.keys gives the number of customers.

CREATE SCHEMA shop;

CREATE UNLOGGED TABLE shop.regions AS
    SELECT n AS id, 'Region ' || n AS name FROM generate_series(0, 19) n;
CREATE UNLOGGED TABLE shop.products AS
    SELECT n AS id, 'Product ' || n AS name FROM generate_series(0, 9999) n;
CREATE UNLOGGED TABLE shop.customers AS
    SELECT bench.key(n) AS key, 'Customer ' || n AS name, n % 20 AS region
    FROM generate_series(0, current_setting('bench.keys')::integer - 1) n;
CREATE UNLOGGED TABLE shop.orders WITH (fillfactor = 80) AS
    SELECT key AS customer, n AS number, (random() * 9999)::integer AS product, 100 * n AS cents
    FROM shop.customers, generate_series(1, 10) n ORDER BY 1, 2;

ALTER TABLE shop.regions ADD PRIMARY KEY (id);
ALTER TABLE shop.products ADD PRIMARY KEY (id);
ALTER TABLE shop.customers ALTER key TYPE text COLLATE "C", ADD PRIMARY KEY (key);
ALTER TABLE shop.orders ALTER customer TYPE text COLLATE "C", ADD PRIMARY KEY (customer, number);

CREATE FUNCTION shop.customer(who text) RETURNS text STABLE
    RETURN (SELECT c.name || ', ' || r.name
            FROM shop.customers c JOIN shop.regions r ON r.id = c.region WHERE c.key = who);

CREATE FUNCTION shop.summary(who text) RETURNS text STABLE
    RETURN (SELECT concat_ws(', ', c.name, r.name, count(*), sum(o.cents))
            FROM shop.customers c
            JOIN shop.regions r ON r.id = c.region
            JOIN shop.orders o ON o.customer = c.key
            WHERE c.key = who GROUP BY c.name, r.name);

CREATE FUNCTION shop.lines(who text) RETURNS TABLE (number integer, product text, cents integer) STABLE
BEGIN ATOMIC
    SELECT o.number, p.name, o.cents
    FROM shop.orders o JOIN shop.products p ON p.id = o.product WHERE o.customer = who ORDER BY o.number;
END;

-- Two tables alike but for the trigger.
CREATE UNLOGGED TABLE shop.plain (id integer PRIMARY KEY, visits integer) WITH (fillfactor = 45);
CREATE UNLOGGED TABLE shop.triggered (LIKE shop.plain INCLUDING ALL) WITH (fillfactor = 45);
INSERT INTO shop.plain SELECT generate_series(0, current_setting('bench.keys')::integer - 1), 0;
INSERT INTO shop.triggered TABLE shop.plain;
CREATE FUNCTION shop.visits(who integer) RETURNS integer STABLE
    RETURN (SELECT visits FROM shop.triggered WHERE id = who);

SELECT pm_memoize(func) FROM unnest(ARRAY[
    'shop.customer(text)', 'shop.summary(text)', 'shop.lines(text)', 'shop.visits(integer)']::regprocedure[]) func;

-- Updates "batch" consecutive rows in each transaction.  The rest is as for bench.repeat().
CREATE PROCEDURE shop.update_rows(start timestamptz, seconds float8, with_trigger boolean, batch integer,
                                  OUT calls bigint, OUT elapsed float8)
LANGUAGE plpgsql AS $$
DECLARE
    choices CONSTANT integer := current_setting('bench.keys')::integer - batch;
    first integer;
BEGIN
    calls := 0;
    PERFORM pg_sleep_until(start);
    LOOP
        first := random() * choices;
        IF with_trigger THEN
            UPDATE shop.triggered SET visits = visits + 1 WHERE id >= first AND id < first + batch;
        ELSE
            UPDATE shop.plain SET visits = visits + 1 WHERE id >= first AND id < first + batch;
        END IF;
        COMMIT;
        calls := calls + batch;
        elapsed := date_part('epoch', clock_timestamp() - start);
        EXIT WHEN elapsed >= seconds;
    END LOOP;
END $$;
