-- Customers with five orders each, a summary that joins them, and a map that caches the summary.
-- The maps "summaries" and "names" and the setting bench.keys exist already.

CREATE UNLOGGED TABLE regions AS
    SELECT n AS id, 'Region ' || n AS name FROM generate_series(0, 19) n;
CREATE UNLOGGED TABLE customers AS
    SELECT bench.key(n) AS key, n AS id, 'Customer ' || n AS name, n % 20 AS region
    FROM generate_series(0, current_setting('bench.keys')::integer - 1) n;
CREATE UNLOGGED TABLE orders AS
    SELECT id AS customer, 100 * n + id % 100 AS cents FROM generate_series(1, 5) n, customers;

ALTER TABLE regions ADD PRIMARY KEY (id);
ALTER TABLE customers ADD PRIMARY KEY (key);
CREATE INDEX ON orders (customer) INCLUDE (cents);

CREATE VIEW summary AS
    SELECT c.key, concat_ws(', ', c.name, r.name, o.count, o.cents) AS value
    FROM customers c
    JOIN regions r ON r.id = c.region,
    LATERAL (SELECT count(*), sum(cents) AS cents FROM orders WHERE customer = c.id) o;

CREATE FUNCTION load_summary(text) RETURNS text STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT value FROM public.summary WHERE key = $1);
END $$;

-- The cheapest loader that reads a table, which is the worst case for a fetch that cannot hit.
CREATE FUNCTION load_name(text) RETURNS text STABLE LANGUAGE sql
    AS 'SELECT name FROM public.customers WHERE key = $1';

-- Two tables alike but for the trigger.
CREATE UNLOGGED TABLE plain (id integer PRIMARY KEY, key text, visits integer) WITH (fillfactor = 45);
CREATE UNLOGGED TABLE triggered (LIKE plain INCLUDING ALL) WITH (fillfactor = 45);
INSERT INTO plain SELECT id, key, 0 FROM customers;
INSERT INTO triggered TABLE plain;

CREATE TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON triggered
    FOR EACH ROW EXECUTE FUNCTION pm_invalidate('summaries', '{key}');

CALL bench.create_writer('public', 'plain');
CALL bench.create_writer('public', 'triggered');
