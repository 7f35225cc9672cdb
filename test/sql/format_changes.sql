-- A map that gets a new value type, column or loader is empty, even if it has had that one before.
CREATE TABLE parent (key text, value text);
CREATE FOREIGN TABLE child () INHERITS (parent) SERVER partmap OPTIONS (size '1MB');
CREATE VIEW child_segments AS SELECT count(*) FROM pm_memory WHERE relid = 'child'::regclass;

-- Through the parent, after the same change was rolled back.
INSERT INTO child VALUES ('a', 'committed');
BEGIN;
ALTER TABLE parent ALTER value TYPE varchar;
INSERT INTO child VALUES ('b', 'rolled back');
ROLLBACK;
ALTER TABLE parent ALTER value TYPE varchar;
TABLE child;

-- After a rollback to a savepoint, with the map locked throughout.
BEGIN;
LOCK parent;
SAVEPOINT s;
ALTER TABLE parent ALTER value TYPE text;
INSERT INTO child VALUES ('b', 'rolled back');
ROLLBACK TO s;
ALTER TABLE parent ALTER value TYPE text;
TABLE child;
COMMIT;
TABLE child;

-- There and back in one transaction.  A rollback finds the old items, and a commit the new ones.
INSERT INTO child VALUES ('a', 'old');
BEGIN;
ALTER TABLE parent ALTER value TYPE varchar;
ALTER TABLE parent ALTER value TYPE text;
INSERT INTO child VALUES ('b', 'rolled back');
TABLE child;
ROLLBACK;
TABLE child;
TABLE child_segments;
BEGIN;
ALTER FOREIGN TABLE child OPTIONS (ADD loader 'pg_catalog.upper');
ALTER FOREIGN TABLE child OPTIONS (DROP loader);
INSERT INTO child VALUES ('c', 'new');
COMMIT;
TABLE child;
TABLE child_segments;

-- A column that is dropped takes its data along, whatever column gets its name.
ALTER TABLE parent DROP value, ADD value text;
TABLE child;
INSERT INTO child VALUES ('a', 'old');
ALTER TABLE parent DROP key;
ALTER TABLE parent ADD key text;
TABLE child;

ALTER TABLE parent DROP value;
BEGIN;
ALTER TABLE parent ADD value text;
INSERT INTO child (key, value) VALUES ('b', 'rolled back');
ROLLBACK;
ALTER TABLE parent ADD value text;
TABLE child;

-- A column that is renamed and renamed back keeps its data.
INSERT INTO child (key, value) VALUES ('a', 'kept');
BEGIN;
ALTER TABLE parent RENAME value TO other;
ALTER TABLE parent RENAME other TO value;
ALTER TABLE parent ADD version bigint;
COMMIT;
SELECT key, value FROM child;
TABLE child_segments;

DROP VIEW child_segments;
DROP FOREIGN TABLE child;
DROP TABLE parent;
