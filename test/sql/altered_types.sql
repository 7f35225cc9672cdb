-- Types that DDL changes while a map holds their values.
\pset null NULL
CREATE TYPE mood AS ENUM ('sad', 'ok');
CREATE TYPE person AS (id integer, name text);
CREATE DOMAIN score AS integer;
CREATE FOREIGN TABLE moods (key text, value mood) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE people (key text, value person) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE scores (key text, value score) SERVER partmap OPTIONS (size '1MB');
SELECT pm_set_many('{a,b}', '{sad,ok}', map => 'moods'), pm_set('k', '(1,Ada)', map => 'people'),
	pm_set('k', 200, map => 'scores');

-- A stored value is read again by the type as it now is.
ALTER TYPE mood ADD VALUE 'glad' BEFORE 'sad';
SELECT pm_set('c', 'glad', map => 'moods'), pm_get_many('{a,b,c}', 'moods');
ALTER TYPE person RENAME ATTRIBUTE name TO called;
SELECT * FROM pm_get_as('k', NULL::person, 'people');

-- If a value no longer fits, reading it is an error until it is replaced or deleted.
ALTER TYPE mood RENAME VALUE 'sad' TO 'blue';
SELECT pm_pop('a', 'moods');
SELECT pm_has('a', 'moods'), pm_get('b', 'moods'), pm_delete('a', 'moods');
ALTER TYPE person ADD ATTRIBUTE born integer;
SELECT pm_get('k', 'people');
SELECT pm_set('k', '(1,Ada,1815)', map => 'people'), pm_get('k', 'people');
ALTER TYPE person DROP ATTRIBUTE id;
SELECT pm_get('k', 'people');
SELECT pm_clear('people'), pm_set('k', '(Ada,1815)', map => 'people'), pm_get('k', 'people');

-- A domain's new constraint holds for later writes, as one that is NOT VALID does in a table.
BEGIN;
SELECT pm_set('k', 300, map => 'scores');
ALTER DOMAIN score ADD CONSTRAINT percent CHECK (VALUE <= 100);
SELECT pm_get('k', 'scores');
SELECT pm_set('k', 400, map => 'scores');
ROLLBACK;
SELECT pm_set('k', 500, map => 'scores');

-- Dropping the type takes the column with it.
DROP TYPE mood CASCADE;
SELECT pm_get('b', 'moods');
CREATE TYPE mood AS ENUM ('ok');
ALTER FOREIGN TABLE moods ADD value mood;
SELECT pm_get('b', 'moods');

DROP FOREIGN TABLE moods, people, scores;
DROP TYPE mood, person, score;
