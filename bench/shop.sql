-- A shop whose customers have ten orders each, and functions that read it.
-- The setting bench.customers gives their number.

CREATE SCHEMA shop;

CREATE UNLOGGED TABLE shop.regions AS
    SELECT n AS id, 'Region ' || n AS name FROM generate_series(0, 19) n;
CREATE UNLOGGED TABLE shop.categories AS
    SELECT n AS id, 'Category ' || n AS name FROM generate_series(0, 199) n;
CREATE UNLOGGED TABLE shop.suppliers AS
    SELECT n AS id, 'Supplier ' || n AS name FROM generate_series(0, 999) n;
CREATE UNLOGGED TABLE shop.products AS
    SELECT n AS id, 'Product ' || n AS name, n % 200 AS category, n / 10 AS supplier FROM generate_series(0, 9999) n;
CREATE UNLOGGED TABLE shop.customers AS
    SELECT bench.key(n) COLLATE "C" AS key, 'Customer ' || n AS name, n % 20 AS region
    FROM generate_series(0, current_setting('bench.customers')::integer - 1) n;
CREATE UNLOGGED TABLE shop.orders WITH (fillfactor = 80) AS
    SELECT key AS customer, n AS number, (random() * 9999)::integer AS product, 100 * n AS cents
    FROM shop.customers, generate_series(1, 10) n ORDER BY 1, 2;

ALTER TABLE shop.regions ADD PRIMARY KEY (id);
ALTER TABLE shop.categories ADD PRIMARY KEY (id);
ALTER TABLE shop.suppliers ADD PRIMARY KEY (id);
ALTER TABLE shop.products ADD PRIMARY KEY (id);
ALTER TABLE shop.customers ADD PRIMARY KEY (key);
ALTER TABLE shop.orders ADD PRIMARY KEY (customer, number);
CREATE INDEX ON shop.customers (region);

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

-- Its results cannot be stored, because it reads the clock.
CREATE FUNCTION shop.timed_summary(who text) RETURNS text STABLE
    RETURN (SELECT concat_ws(', ', c.name, r.name, count(*), sum(o.cents), now())
            FROM shop.customers c
            JOIN shop.regions r ON r.id = c.region
            JOIN shop.orders o ON o.customer = c.key
            WHERE c.key = who GROUP BY c.name, r.name);
