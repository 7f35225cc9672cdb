-- The trigger pm_invalidate.
CREATE SCHEMA crm;
SET search_path = crm, public;
CREATE TABLE users (id integer PRIMARY KEY, name text);
INSERT INTO users VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy');
CREATE FUNCTION load(key text) RETURNS text STABLE
	RETURN coalesce((SELECT name FROM users WHERE id = substr(key, 6)::integer), 'nobody');
CREATE FOREIGN TABLE m (key text, value text)
	SERVER partmap OPTIONS (size '1MB', loader 'crm.load');
CREATE TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON users
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', 'user:{id}');
CREATE VIEW cached AS SELECT string_agg(key, ' ' ORDER BY key) AS cached FROM pm_items('m');
CREATE VIEW fetched AS
	SELECT string_agg(pm_fetch('user:' || n, 'm'), ' ') AS fetched FROM generate_series(1, 4) n;

-- Each change deletes the keys of its old and its new row, and no others.
TABLE fetched;
UPDATE users SET name = 'Al' WHERE id = 1;
TABLE cached;
TABLE fetched;
UPDATE users SET id = 4 WHERE id = 2;
TABLE cached;
TABLE fetched;
DELETE FROM users WHERE id = 3;
COPY users FROM STDIN;
2	Di
\.
TABLE cached;
TABLE fetched;
INSERT INTO users VALUES (2, 'Ed') ON CONFLICT (id) DO UPDATE SET name = excluded.name;
MERGE INTO users USING (VALUES (3), (4)) v (id) ON users.id = v.id
	WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (v.id, 'Flo');
TABLE cached;
TABLE fetched;

-- A writer sees its change, even before the trigger has fired.  A rollback keeps the items.
BEGIN;
UPDATE users SET name = 'Gil' WHERE id = 1 RETURNING pm_fetch('user:1', 'm');
TABLE fetched;
ROLLBACK;
TABLE cached;

-- TRUNCATE fires no row trigger.  At statement level the trigger clears the map.
TRUNCATE users;
TABLE fetched;
CREATE TRIGGER forget_all AFTER TRUNCATE ON users EXECUTE FUNCTION pm_invalidate('m');
BEGIN;
SAVEPOINT undone;
TRUNCATE users;
ROLLBACK TO undone;
COMMIT;
TABLE cached;
TRUNCATE users;
TABLE fetched;

-- A deferred trigger fires in time.
DROP TRIGGER forget ON users;
CREATE CONSTRAINT TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON users INITIALLY DEFERRED
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', 'user:{id}');
BEGIN;
INSERT INTO users VALUES (1, 'Hal');
TABLE fetched;
COMMIT;
TABLE cached;
TABLE fetched;

-- DDL is not covered, nor is a change that fires no trigger.
ALTER TABLE users ADD COLUMN shout text DEFAULT 'HAL';
CREATE OR REPLACE FUNCTION load(key text) RETURNS text STABLE
	RETURN (SELECT shout FROM users WHERE id = substr(key, 6)::integer);
SET session_replication_role = replica;
UPDATE users SET shout = 'IDA';
RESET session_replication_role;
SELECT pm_fetch('user:1', 'm');
SELECT pm_clear('m'), pm_fetch('user:1', 'm');

-- The map is looked for in the table's schema, whatever search_path says.
CREATE SCHEMA "Annex";
CREATE FOREIGN TABLE "Annex".m (key text, value text) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set('user:1', 'decoy', map => '"Annex".m');
SET search_path = "Annex", public;
UPDATE crm.users SET shout = 'JO';
SET search_path = crm, public;
SELECT pm_has('user:1', 'crm.m') AS crm, pm_has('user:1', '"Annex".m') AS annex;
CREATE TRIGGER annex AFTER UPDATE ON users
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('"Annex".M', 'user:{id}');
UPDATE users SET shout = 'KIM';
SELECT pm_has('user:1', '"Annex".m') AS annex;

-- Partitions inherit a row trigger, with its table's schema, and may order their columns otherwise.
CREATE TABLE stock (sku integer, count integer) PARTITION BY RANGE (sku);
CREATE TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON stock
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{sku}');
CREATE TRIGGER forget_all AFTER TRUNCATE ON stock EXECUTE FUNCTION pm_invalidate('m');
CREATE TABLE low PARTITION OF stock FOR VALUES FROM (0) TO (10);
CREATE TABLE "Annex".high PARTITION OF stock FOR VALUES FROM (10) TO (99) PARTITION BY RANGE (sku);
CREATE TABLE "Annex".teens (count integer, sku integer);
ALTER TABLE "Annex".high ATTACH PARTITION "Annex".teens FOR VALUES FROM (10) TO (20);
INSERT INTO stock VALUES (1, 0), (12, 0);
SELECT pm_set_many('{1,11,12,13}', '{a,b,c,d}'::text[], map => 'm');
UPDATE stock SET sku = 11 WHERE sku = 1;
TABLE cached;
UPDATE "Annex".teens SET count = 13;
TABLE cached;

-- They do not inherit a statement trigger.
TRUNCATE low;
TABLE cached;
CREATE TRIGGER forget_all BEFORE TRUNCATE ON low EXECUTE FUNCTION pm_invalidate('m');
TRUNCATE low;
TABLE cached;

-- A trigger that cannot work fails the write.
CREATE TABLE t (id integer);
CREATE PROCEDURE attempt(kind text, arguments text) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE TRIGGER faulty %s EXECUTE FUNCTION pm_invalidate(%s)', kind, arguments);
	INSERT INTO t VALUES (1);
EXCEPTION WHEN OTHERS THEN
	RAISE NOTICE '%: %', SQLSTATE, SQLERRM;
END$$;
CALL attempt('BEFORE INSERT ON t FOR EACH ROW', $$'m', '{id}'$$);
CALL attempt('AFTER INSERT ON t FOR EACH ROW', $$'m'$$);
CALL attempt('AFTER INSERT ON t', $$'m', '{id}'$$);
CALL attempt('AFTER INSERT ON t', '');
CALL attempt('AFTER INSERT ON t', $$'pm_default'$$);
CALL attempt('AFTER INSERT ON t', $$'nowhere.m'$$);
CALL attempt('AFTER INSERT ON t', $$'users'$$);
CALL attempt('AFTER INSERT ON t', $$''$$);
CALL attempt('AFTER INSERT ON t', $$'a.b.c.d'$$);
SELECT pm_invalidate();
DROP FOREIGN TABLE "Annex".m;
UPDATE users SET shout = 'LU';

SET client_min_messages = warning;
DROP SCHEMA crm, "Annex" CASCADE;
