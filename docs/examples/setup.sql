-- What the examples need, run once by a superuser.  They connect as "app".
CREATE EXTENSION partmap;
CREATE FOREIGN TABLE carts (key text, value jsonb) SERVER partmap OPTIONS (size '4MB');
CREATE FOREIGN TABLE files (key text, value bytea) SERVER partmap OPTIONS (size '4MB');

CREATE ROLE app LOGIN;
GRANT SELECT, INSERT, UPDATE, DELETE ON pm_default, carts, files TO app;
