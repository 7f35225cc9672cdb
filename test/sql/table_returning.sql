-- A returned row stays whole while a subquery in RETURNING runs another write of the statement.
CREATE SCHEMA returning_rows;
SET search_path = returning_rows, public;
CREATE FOREIGN TABLE map (key text, value text, expires_at timestamptz)
	SERVER partmap OPTIONS (size '16MB', shards '1');
CREATE TABLE plain (key text, value text, expires_at timestamptz);

-- Runs a statement on both, each with a value of this size at 'k'.  @ stands for the name.
CREATE FUNCTION agree(statement text, size integer) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	name text;
	returned record;
	results text[];
BEGIN
	FOREACH name IN ARRAY '{plain,map}'::text[] LOOP
		EXECUTE format('TRUNCATE %I', name);
		EXECUTE format($q$INSERT INTO %I VALUES ('k', repeat('v', $1))$q$, name) USING size;
		EXECUTE replace($q$WITH w AS (INSERT INTO @ VALUES ('log', repeat('w', $1)) RETURNING 1) $q$
			|| statement || ' RETURNING (TABLE w), key, md5(value), md5(@::text) AS whole', '@', name)
		INTO STRICT returned USING size;
		results := results || returned::text;
	END LOOP;
	RETURN results[1] = results[2];
END $$;

CREATE VIEW outcomes AS
SELECT statement, agree(statement, 5) AS small, agree(statement, 900000) AS large FROM (VALUES
	($$INSERT INTO @ VALUES ('new', repeat('n', $1))$$),
	($$UPDATE @ SET value = value || 'u'$$),
	($$UPDATE @ SET expires_at = '2001-01-01'$$),
	($$DELETE FROM @ WHERE key = 'k'$$)
) v(statement);
TABLE outcomes;

-- So does a row that a BEFORE trigger has made.
CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	NEW.value := upper(NEW.value);
	RETURN NEW;
END $$;
CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON map FOR EACH ROW EXECUTE FUNCTION shout();
CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON plain FOR EACH ROW EXECUTE FUNCTION shout();
TABLE outcomes;

SET client_min_messages = warning;
DROP SCHEMA returning_rows CASCADE;
