-- Who may run which statement on a map.
CREATE ROLE regress_table_owner;
CREATE ROLE regress_table_viewer;
CREATE ROLE regress_table_user;
CREATE SCHEMA guarded;
GRANT ALL ON SCHEMA guarded TO PUBLIC;
GRANT USAGE ON FOREIGN SERVER partmap TO regress_table_owner;
SET search_path = guarded, public;

-- The statements that regress_table_user may run on a relation.
CREATE FUNCTION allowed(relation regclass) RETURNS text[] LANGUAGE plpgsql
SET role = regress_table_user AS $$
DECLARE
	statement text;
	allowed text[] := '{}';
BEGIN
	FOREACH statement IN ARRAY ARRAY[
		'SELECT value FROM %s', 'INSERT INTO %s (key, value) VALUES (''a'', ''x'')',
		'UPDATE %s SET value = ''y''', 'DELETE FROM %s', 'TRUNCATE %s']
	LOOP
		BEGIN
			EXECUTE format(statement, relation);
			allowed := allowed || split_part(statement, ' ', 1);
		EXCEPTION WHEN insufficient_privilege OR wrong_object_type THEN
		END;
	END LOOP;
	RETURN allowed;
END $$;

SET ROLE regress_table_owner;
CREATE FOREIGN TABLE secrets (key text, value text, ttl interval, size integer)
	SERVER partmap OPTIONS (size '1MB');
RESET ROLE;

-- Each statement needs its own privilege, and INSERT needs UPDATE too.
CREATE FUNCTION allowed_with(privileges text, relation regclass DEFAULT 'secrets') RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
	result text[];
BEGIN
	EXECUTE format('GRANT %s ON %s TO regress_table_user', privileges, relation);
	result := allowed(relation);
	EXECUTE format('REVOKE ALL ON %s FROM regress_table_user', relation);
	RETURN result;
END $$;
SELECT allowed('secrets');
SELECT privileges, allowed_with(privileges) FROM unnest(ARRAY[
	'SELECT', 'INSERT', 'UPDATE', 'INSERT, UPDATE', 'DELETE', 'TRUNCATE', 'ALL',
	'SELECT (key)', 'SELECT (value)',
	'INSERT (key, value), UPDATE (key)',
	'INSERT (key, value), UPDATE (value)',
	'INSERT (key, value), UPDATE (value, ttl)']) privileges;

GRANT INSERT ON secrets TO regress_table_user;
SET ROLE regress_table_user;
INSERT INTO secrets VALUES ('a', 'x');
\copy secrets FROM '/dev/null'
RESET ROLE;
GRANT UPDATE ON secrets TO regress_table_user;
SET ROLE regress_table_user;
COPY secrets (key, value) FROM STDIN (DELIMITER ',', NULL '');
copied,x
\.
PREPARE store AS INSERT INTO secrets VALUES ('prepared', 'x');
EXECUTE store;
RESET ROLE;
SELECT key FROM secrets ORDER BY key;

-- A plan that is already made does not outlive the grant.
REVOKE UPDATE ON secrets FROM regress_table_user;
SET ROLE regress_table_user;
EXECUTE store;
RESET ROLE;
REVOKE ALL ON secrets FROM regress_table_user;

-- Through a view it is the view's owner that counts, unless the view says otherwise.
CREATE VIEW as_owner AS TABLE secrets;
CREATE VIEW as_invoker WITH (security_invoker) AS TABLE secrets;
ALTER VIEW as_owner OWNER TO regress_table_viewer;
ALTER VIEW as_invoker OWNER TO regress_table_viewer;
GRANT ALL ON as_owner, as_invoker TO regress_table_user;
GRANT ALL ON secrets TO regress_table_viewer;
SELECT allowed('as_owner') AS as_owner, allowed('as_invoker') AS as_invoker;
REVOKE UPDATE ON secrets FROM regress_table_viewer;
GRANT ALL ON secrets TO regress_table_user;
SELECT allowed('as_owner') AS as_owner, allowed('as_invoker') AS as_invoker;

-- So does the owner of a SECURITY DEFINER function.
CREATE FUNCTION store() RETURNS text LANGUAGE sql SECURITY DEFINER
AS $$INSERT INTO secrets VALUES ('a', 'x') RETURNING key$$;
ALTER FUNCTION store OWNER TO regress_table_viewer;
SET ROLE regress_table_user;
SELECT store();
RESET ROLE;
GRANT UPDATE ON secrets TO regress_table_viewer;
REVOKE ALL ON secrets FROM regress_table_user;
SET ROLE regress_table_user;
SELECT store();
RESET ROLE;

-- A row that a view's check refuses is never stored, as nothing would take it back.
TRUNCATE secrets;
INSERT INTO secrets VALUES ('theirs/a', 'x');
CREATE VIEW mine WITH (security_barrier) AS
	SELECT * FROM secrets WHERE key LIKE 'mine/%' AND size < 5 AND ttl < '1 day' WITH CHECK OPTION;
GRANT ALL ON mine TO regress_table_user;
SET ROLE regress_table_user;
INSERT INTO mine VALUES ('mine/a', 'ok', '1 hour');
INSERT INTO mine VALUES ('theirs/a', 'mine', '1 hour');
INSERT INTO mine VALUES ('mine/b', 'too long', '1 hour', 1);
UPDATE mine SET value = 'too long';
UPDATE mine SET ttl = '2 days';
UPDATE mine SET value = 'fine';
SELECT key FROM mine WHERE key IN ('mine/a', 'theirs/a');
RESET ROLE;
SELECT key, value, ttl = '1 hour' AS hour FROM secrets ORDER BY key;

-- Through a parent it is the parent's grants that count, as for any partition.
CREATE TABLE parent (key text, value text) PARTITION BY LIST (key);
CREATE FOREIGN TABLE child PARTITION OF parent DEFAULT SERVER partmap OPTIONS (size '1MB');
SELECT privileges, allowed_with(privileges, 'parent')
FROM unnest(ARRAY['INSERT', 'INSERT, UPDATE (value)', 'ALL']) privileges;
GRANT ALL ON child TO regress_table_user;
GRANT INSERT ON parent TO regress_table_user;
SET ROLE regress_table_user;
INSERT INTO parent VALUES ('a', 'x');
RESET ROLE;

-- Its policies filter what is read.  They could not guard what an INSERT overwrites.
GRANT ALL ON parent TO regress_table_user;
INSERT INTO parent VALUES ('a', 'open'), ('b', 'hidden');
ALTER TABLE parent ENABLE ROW LEVEL SECURITY;
CREATE POLICY open ON parent USING (value = 'open');
SET ROLE regress_table_user;
TABLE parent;
INSERT INTO parent VALUES ('b', 'open');
UPDATE parent SET value = 'hidden';
DELETE FROM parent RETURNING *;
RESET ROLE;
TABLE parent;

SET client_min_messages = warning;
DROP SCHEMA guarded CASCADE;
DROP OWNED BY regress_table_owner;
DROP ROLE regress_table_owner, regress_table_viewer, regress_table_user;
