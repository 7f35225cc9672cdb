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

SELECT pm_memoize(func) FROM unnest(ARRAY[
    'shop.customer(text)', 'shop.summary(text)', 'shop.lines(text)']::regprocedure[]) func;

-- Tables to write to.  An ordinary one is logged and has three indexes.  A bare one is as cheap to update
-- as a table can be, since each new row version fits on its page and needs no index entry.
CREATE PROCEDURE shop.create_ordinary(name text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        CREATE TABLE shop.%1$I (id integer PRIMARY KEY, visits integer, email text UNIQUE, name text, joined date);
        CREATE INDEX ON shop.%1$I (joined);
        INSERT INTO shop.%1$I
            SELECT n, 0, left(md5(n::text), 12) || '@example.com', 'Customer ' || n, date '2020-01-01' + n / 20
            FROM generate_series(0, current_setting('bench.keys')::integer - 1) n
    $sql$, name);
END $$;

CREATE PROCEDURE shop.create_bare(name text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        CREATE UNLOGGED TABLE shop.%1$I (id integer PRIMARY KEY, visits integer) WITH (fillfactor = 45);
        INSERT INTO shop.%1$I SELECT generate_series(0, current_setting('bench.keys')::integer - 1), 0
    $sql$, name);
END $$;

-- Of each shape, three tables alike but for their triggers.
DO $$
DECLARE
    shape text;
    kind text;
BEGIN
    FOREACH shape IN ARRAY '{ordinary, bare}'::text[] LOOP
        FOREACH kind IN ARRAY '{plain, empty, memoized}'::text[] LOOP
            EXECUTE format('CALL shop.create_%s(%L)', shape, shape || '_' || kind);
            CALL bench.create_writer('shop', shape || '_' || kind);
        END LOOP;
        EXECUTE format($sql$
            CREATE TRIGGER nothing AFTER UPDATE ON shop.%1$s_empty FOR EACH ROW EXECUTE FUNCTION bench.empty_trigger();
            CREATE FUNCTION shop.%1$s_visits(who integer) RETURNS integer STABLE
                RETURN (SELECT visits FROM shop.%1$s_memoized WHERE id = who)
        $sql$, shape);
        PERFORM pm_memoize(format('shop.%s_visits(integer)', shape)::regprocedure);
    END LOOP;
END $$;
