-- What the examples need, run once by a superuser.  They connect as "app".
CREATE EXTENSION partmap;
CREATE FOREIGN TABLE carts (key text, value jsonb) SERVER partmap OPTIONS (size '4MB');
CREATE FOREIGN TABLE files (key text, value bytea) SERVER partmap OPTIONS (size '4MB');

CREATE ROLE app LOGIN;
GRANT SELECT, INSERT, UPDATE, DELETE ON pm_default, carts, files TO app;

-- With the query cache, the role's plain queries on this table are cached too.
CREATE TABLE orders AS SELECT n % 10 AS customer, 10 AS cents FROM generate_series(1, 10000) AS n;
GRANT SELECT, INSERT ON orders TO app;
SELECT pm_watch('orders');
ALTER ROLE app SET session_preload_libraries = 'partmap';
ALTER ROLE app SET partmap.query_cache = on;
