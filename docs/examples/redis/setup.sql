-- What the examples in this folder use.  The port, and the role's password and its place in the settings, are set by whoever runs them.
CREATE EXTENSION partmap;
CREATE FOREIGN TABLE cache (key text, value bytea) SERVER partmap OPTIONS (size '64MB');
CREATE FOREIGN TABLE tagged (key text, value bytea) SERVER partmap OPTIONS (size '16MB', evict 'volatile');
CREATE ROLE shop LOGIN;
GRANT SELECT, INSERT, UPDATE, DELETE, TRUNCATE ON cache, tagged TO shop;

ALTER SYSTEM SET partmap.resp_maps = 'public.cache, public.tagged';
ALTER SYSTEM SET partmap.resp_workers = 2;

CREATE TABLE users (id integer PRIMARY KEY, name text);
INSERT INTO users VALUES (42, 'Ada');
CREATE TRIGGER forget_in_django AFTER INSERT OR UPDATE OR DELETE ON users
    FOR EACH ROW EXECUTE FUNCTION pm_invalidate('cache', ':1:user:{id}');
CREATE TRIGGER forget_in_rails AFTER INSERT OR UPDATE OR DELETE ON users
    FOR EACH ROW EXECUTE FUNCTION pm_invalidate('cache', 'user/{id}');
CREATE TRIGGER forget_in_node AFTER INSERT OR UPDATE OR DELETE ON users
    FOR EACH ROW EXECUTE FUNCTION pm_invalidate('cache', 'user:{id}');
