-- Changing a map with INSERT, COPY, UPDATE, DELETE and TRUNCATE.
CREATE SCHEMA writing;
SET search_path = writing, public;
CREATE FOREIGN TABLE notes (
	size integer, junk text, value text, key text, ttl interval, expires_at timestamptz,
	version bigint
) SERVER partmap OPTIONS (size '1MB');
ALTER FOREIGN TABLE notes DROP junk;
CREATE FUNCTION hours(interval) RETURNS numeric RETURN round(extract(epoch FROM $1) / 3600);
CREATE VIEW shown AS
	SELECT key, value, hours(ttl) AS ttl, hours(expires_at - now()) AS remaining
	FROM notes ORDER BY key;

-- INSERT stores as pm_set() does, and returns the item as it is stored.
INSERT INTO notes (key, value, size, version) VALUES ('a', 'one', 99, -1), ('b', '', 99, -1)
RETURNING key, value, size, version > 0 AS has_version, tableoid::regclass;
WITH stored AS (INSERT INTO notes (key, value) VALUES ('a', 'two') RETURNING version)
SELECT pm_cas('a', 'three', version, map => 'notes') FROM stored;
INSERT INTO notes (key, value) VALUES ('b', 'first'), ('b', 'last');
TABLE shown;

-- ON CONFLICT DO NOTHING stores as pm_add() does.  A map has no index that could be named.
INSERT INTO notes (key, value) VALUES ('a', 'x'), ('c', 'first'), ('c', 'last')
ON CONFLICT DO NOTHING RETURNING key, value;
INSERT INTO notes (key, value) VALUES ('a', 'x') ON CONFLICT (key) DO UPDATE SET value = 'x';

-- A bad row changes nothing, and the rows before it stay.
\set VERBOSITY sqlstate
INSERT INTO notes (key, value) VALUES ('d', 'kept'), (NULL, 'x'), ('e', 'never');
INSERT INTO notes (key, value) VALUES ('a', NULL);
INSERT INTO notes (key, value) VALUES ('', 'x');
INSERT INTO notes (key, value) VALUES (repeat('x', 4097), 'x');
INSERT INTO notes (key, value) VALUES ('a', repeat('x', 1000000));
INSERT INTO notes (key, value, ttl) VALUES ('a', 'x', '0');
INSERT INTO notes (key, value, expires_at) VALUES ('a', 'x', '9999-01-01');
UPDATE notes SET value = NULL;
UPDATE notes SET value = repeat('x', 1000000);
UPDATE notes SET value = 'x', ttl = '-1 s';
BEGIN READ ONLY;
DELETE FROM notes;
ROLLBACK;
\set VERBOSITY default
TABLE shown;

-- Nothing is rolled back.
BEGIN;
TRUNCATE notes;
INSERT INTO notes (key, value) VALUES ('z', 'stays');
ROLLBACK;
TABLE shown;

-- Lifetimes.  A row that is past its deadline is skipped.
ALTER FOREIGN TABLE notes OPTIONS (ADD ttl '5 hours');
INSERT INTO notes (key, value, ttl, expires_at) VALUES
	('neither', 'x', NULL, NULL),
	('ttl', 'x', '2 hours', NULL),
	('deadline', 'x', NULL, now() + '3 hours'),
	('both', 'x', '9 hours', now() + '1 hour'),
	('never', 'x', '9 hours', 'infinity'),
	('z', 'late', '9 hours', now() - interval '1 s'),
	('ancient', 'x', NULL, '-infinity')
RETURNING key, hours(ttl);
TABLE shown;

-- COPY is the same.
TRUNCATE notes;
COPY notes (key, value, ttl, expires_at) FROM STDIN (DELIMITER ',', NULL '');
a,one,,
b,two,2 hours,
c,late,,2001-01-01
d,four,,infinity
\.
TABLE shown;

-- A new value keeps the deadline, and a new lifetime keeps the version.
CREATE TABLE before AS TABLE notes;
UPDATE notes SET value = upper(value) WHERE key = 'b' RETURNING key, value, size, hours(ttl);
UPDATE notes SET ttl = '7 hours' WHERE key = 'a' RETURNING key, value, hours(expires_at - now());
SELECT key, n.version = b.version AS same_version, n.expires_at = b.expires_at AS same_deadline
FROM notes n JOIN before b USING (key) WHERE key <> 'd' ORDER BY key;

UPDATE notes SET expires_at = expires_at + '1 hour' WHERE key = 'b';
UPDATE notes SET expires_at = 'infinity' WHERE key = 'a';
UPDATE notes SET ttl = NULL WHERE key = 'd';
TABLE shown;
UPDATE notes SET ttl = '8 hours', expires_at = now() + '1 hour', value = 'all' WHERE key = 'a';
UPDATE notes SET expires_at = '2001-01-01' WHERE key = 'd' RETURNING key;
TABLE shown;

-- Setting ttl starts it anew, even if it is the same.
UPDATE notes SET ttl = ttl WHERE key = 'a' RETURNING hours(expires_at - now());

-- In a sliding map, a deadline alone does not change the idle time.
CREATE FOREIGN TABLE logins (key text, value text, ttl interval, expires_at timestamptz)
	SERVER partmap OPTIONS (size '1MB', ttl '6 hours', sliding 'true');
INSERT INTO logins VALUES ('a', 'x', NULL, now() + '1 hour'), ('b', 'x', '4 hours', NULL);
UPDATE logins SET expires_at = now() + '2 hours' WHERE key = 'b';
SELECT key, hours(ttl), hours(expires_at - now()) FROM logins ORDER BY key;

-- Other columns can only be set to what they are.
UPDATE notes SET key = 'other' WHERE key = 'a';
UPDATE notes SET value = 'x', version = version + 1 WHERE key = 'a';
UPDATE notes SET key = key, size = size, value = 'fine' WHERE key = 'a' RETURNING notes.value, size;

-- DELETE.
EXPLAIN (COSTS OFF) DELETE FROM notes WHERE key = 'a' AND value = 'fine';
DELETE FROM notes WHERE key = 'a' AND value = 'wrong' RETURNING key;
DELETE FROM notes n WHERE key = 'a' AND value = 'fine' RETURNING key, size, to_jsonb(n)->'value';
TABLE shown;

-- A full map that may not evict.
CREATE FOREIGN TABLE tight (key text, value text) SERVER partmap OPTIONS (size '1MB', evict 'false');
INSERT INTO tight SELECT i, repeat('x', 1000) FROM generate_series(1, 2000) i;
SELECT count(*) = max(key::int) AND count(*) > 500 AS earlier_rows_stay FROM tight;

-- Types with modifiers and checks, and TOASTed values.
CREATE DOMAIN price AS numeric(5, 2) CHECK (VALUE > 0);
CREATE FOREIGN TABLE prices (key text, value price) SERVER partmap OPTIONS (size '1MB');
INSERT INTO prices VALUES ('a', 1.005) RETURNING *;
UPDATE prices SET value = value - 2;
SELECT pm_get('a', 'prices');
CREATE TABLE toasted AS SELECT repeat('k', 4096) AS key, repeat('ab', 100000) AS value;
INSERT INTO notes (key, value) TABLE toasted RETURNING length(key), size;
UPDATE notes n SET value = n.value || 'c' FROM toasted t WHERE n.key = t.key RETURNING size;
DELETE FROM notes n USING toasted t WHERE n.key = t.key RETURNING n.value = t.value || 'c';

-- An item whose value its type no longer accepts can be found and deleted.
CREATE TYPE mood AS ENUM ('good');
CREATE FOREIGN TABLE moods (key text, value mood) SERVER partmap OPTIONS (size '1MB');
INSERT INTO moods VALUES ('a', 'good');
ALTER TYPE mood RENAME VALUE 'good' TO 'fine';
TABLE moods;
SELECT key FROM moods;
DELETE FROM moods;
SELECT pm_count('moods');

-- Triggers see whole rows, and may change or skip them.
TRUNCATE notes;
CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	NEW.value := upper(NEW.value);
	NEW.ttl := coalesce(NEW.ttl, '1 hour') + '1 hour';
	RETURN CASE WHEN NEW.key <> 'skipped' THEN NEW END;
END $$;
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	RAISE NOTICE '% % to %', TG_OP, (OLD.key, OLD.value, OLD.size), (NEW.key, NEW.value, NEW.size);
	RETURN NULL;
END $$;
CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION shout();
CREATE TRIGGER tell AFTER INSERT OR UPDATE OR DELETE ON notes FOR EACH ROW EXECUTE FUNCTION tell();
INSERT INTO notes (key, value) VALUES ('a', 'one'), ('skipped', 'x');
COPY notes (key, value) FROM STDIN (DELIMITER ',', NULL '');
b,two
\.
UPDATE notes SET value = 'three' WHERE key = 'a';
SELECT pm_replace('b', 'quiet', map => 'notes');
UPDATE notes SET ttl = '4 hours' WHERE key = 'b';
TABLE shown;
DELETE FROM notes WHERE key = 'a';

SELECT pm_verify('notes'), pm_verify('logins');
SET client_min_messages = warning;
DROP SCHEMA writing CASCADE;
