-- As in a table, a ctid names one version of one row.
CREATE SCHEMA identity;
SET search_path = identity, public;
CREATE FOREIGN TABLE map (key text, value integer, ttl interval)
	SERVER partmap OPTIONS (size '8MB', shards '32');
INSERT INTO map SELECT 'k' || i, i FROM generate_series(1, 1000) i;

SELECT count(DISTINCT ctid) FROM map;
DELETE FROM map WHERE ctid IN (SELECT ctid FROM map WHERE key = 'k1') RETURNING key;
UPDATE map a SET value = 0 FROM map b WHERE a.ctid = b.ctid AND b.key = 'k2' RETURNING a.key;

-- The usual way to delete in batches.
WITH batch AS (DELETE FROM map WHERE ctid = ANY (ARRAY(SELECT ctid FROM map LIMIT 99)) RETURNING 1)
SELECT count(*), pm_count('map') FROM batch;

-- A new number of shards changes no ctid.
CREATE TABLE before AS SELECT ctid AS id, key FROM map;
ALTER FOREIGN TABLE map OPTIONS (SET shards '2');
SELECT count(*), count(*) FILTER (WHERE map.key = before.key) AS same FROM map JOIN before ON map.ctid = id;

-- RETURNING gives the ctid of the row that it shows.  A new value or lifetime makes a new one.
INSERT INTO map VALUES ('new', 1) RETURNING ctid AS first \gset
UPDATE map SET value = 2 WHERE ctid = :'first' RETURNING ctid AS second \gset
UPDATE map SET ttl = '1 hour' WHERE ctid = :'second' RETURNING ctid AS third \gset
SELECT count(*) FROM map WHERE ctid IN (:'first', :'second');
DELETE FROM map WHERE ctid = :'third' RETURNING key, value, ctid = :'third' AS same;

-- The system columns of transactions do not exist.
SELECT xmin FROM map;

SET client_min_messages = warning;
DROP SCHEMA identity CASCADE;
