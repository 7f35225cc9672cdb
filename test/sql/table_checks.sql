-- A row that is refused is not stored.  Each statement runs on a table and on a map.
\i test/lib/attempt.sql
CREATE SCHEMA checks;
SET search_path = checks, public;
CREATE SEQUENCE calls;
CREATE TABLE plain_parent (key text, value integer) PARTITION BY RANGE (value);
CREATE TABLE plain PARTITION OF plain_parent (PRIMARY KEY (key)) FOR VALUES FROM (0) TO (10);
CREATE TABLE map_parent (key text, value integer) PARTITION BY RANGE (value);
CREATE FOREIGN TABLE map PARTITION OF map_parent FOR VALUES FROM (0) TO (10)
	SERVER partmap OPTIONS (size '1MB');

-- Runs a statement on a view with this condition.  Gives its SQLSTATE, and the rows after it.
CREATE FUNCTION outcome(name text, condition text, statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	state text;
	contents text;
BEGIN
	EXECUTE replace($q$TRUNCATE @; INSERT INTO @ VALUES ('a', 1); SELECT setval('calls', 1, false);
		CREATE OR REPLACE VIEW checked AS SELECT * FROM @_parent WHERE $q$
		|| condition || ' WITH CHECK OPTION', '@', name);
	state := left(pg_temp.attempt(statement), 5);
	EXECUTE format($q$SELECT string_agg(key || value, ' ' ORDER BY key) FROM %I$q$, name) INTO contents;
	RETURN concat(state, ': ', contents);
END $$;

SELECT condition, outcome('map', condition, statement) AS map,
	outcome('plain', condition, statement) AS table
FROM (VALUES
	($$tableoid <> '@'::regclass$$, $$INSERT INTO checked VALUES ('b', 2)$$),
	($$tableoid = '@'::regclass$$, $$INSERT INTO checked VALUES ('b', 2)$$),
	($$tableoid <> '@'::regclass OR value = 1$$, $$UPDATE checked SET value = 2$$),
	($$tableoid = '@'::regclass$$, $$UPDATE checked SET value = 2$$),
	($$nextval('calls') = 1$$, $$INSERT INTO checked VALUES ('b', 2)$$),
	($$nextval('calls') <= 2$$, $$UPDATE checked SET value = 2$$),
	($$(SELECT count(*) FROM @) = 1$$, $$INSERT INTO checked VALUES ('b', 2), ('c', 3)$$),
	($$value < 5$$, $$INSERT INTO checked VALUES ('a', 7) ON CONFLICT DO NOTHING$$),
	($$value < 5$$, $$INSERT INTO checked VALUES ('b', 7) ON CONFLICT DO NOTHING$$)
) v(condition, statement);

-- The condition is tested with the version that the item is about to get.
CREATE FOREIGN TABLE versioned (key text, value text, version bigint)
	SERVER partmap OPTIONS (size '1MB', shards '1');
INSERT INTO versioned VALUES ('a', 'first');
CREATE TABLE mark AS SELECT version AS at FROM versioned;
CREATE VIEW earlier AS SELECT * FROM versioned WHERE version <= (TABLE mark) WITH CHECK OPTION;
CREATE VIEW later AS SELECT * FROM versioned WHERE version > (TABLE mark) WITH CHECK OPTION;
\set VERBOSITY sqlstate
INSERT INTO earlier VALUES ('b', 'refused');
UPDATE earlier SET value = 'refused';
INSERT INTO later VALUES ('c', 'second');
\set VERBOSITY default
SELECT key, value FROM versioned ORDER BY key;

-- A map has no xmax to return, unlike a table that it is joined with.
TRUNCATE map;
INSERT INTO map VALUES ('a', 0);
UPDATE map SET value = 1 FROM mark RETURNING mark.xmax;
INSERT INTO map VALUES ('b', 2) RETURNING xmax = 0;
UPDATE map_parent SET value = 2 RETURNING (SELECT map_parent.cmin);
DELETE FROM map RETURNING xmin;
TABLE map;

-- PostgreSQL keeps no foreign rows in transition tables.
CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TRIGGER i AFTER INSERT ON map_parent REFERENCING NEW TABLE AS t EXECUTE FUNCTION nothing();
CREATE TRIGGER u AFTER UPDATE ON map_parent REFERENCING NEW TABLE AS t EXECUTE FUNCTION nothing();
CREATE TRIGGER d AFTER DELETE ON map_parent REFERENCING OLD TABLE AS t EXECUTE FUNCTION nothing();
INSERT INTO map_parent VALUES ('b', 2);
\set VERBOSITY sqlstate
COPY map_parent FROM STDIN (DELIMITER ',');
c,3
\.
UPDATE map_parent SET value = 2;
DELETE FROM map_parent;
TABLE map;

SET client_min_messages = warning;
DROP SCHEMA checks CASCADE;
