-- One side of a join can stand for the rows of the other.  Random queries seldom meet the cases in which
-- it must not, so here each kind of join is tried by each method, against each small change.
\i test/lib/memoize.sql
CREATE TABLE a (k integer);
CREATE TABLE b (k integer);
CREATE INDEX ON a (k);
CREATE INDEX ON b (k);
CREATE TABLE shapes (name text, query text);
INSERT INTO shapes VALUES
    ('inner', 'SELECT a.k, b.k FROM a JOIN b USING (k)'),
    ('left', 'SELECT a.k, b.k FROM a LEFT JOIN b USING (k)'),
    ('right', 'SELECT a.k, b.k FROM a RIGHT JOIN b USING (k)'),
    ('full', 'SELECT a.k, b.k FROM a FULL JOIN b USING (k)'),
    ('semi', 'SELECT k FROM a WHERE k IN (SELECT k FROM b)'),
    ('anti', 'SELECT k FROM a WHERE NOT EXISTS (SELECT FROM b WHERE b.k = a.k)'),
    ('first', 'SELECT a.k FROM a JOIN b USING (k) ORDER BY a.k LIMIT 1'),
    ('top', 'SELECT a.k FROM a JOIN (SELECT k FROM b ORDER BY k DESC LIMIT 4) s USING (k)'),
    ('again', 'SELECT (SELECT count(*) FROM a JOIN b USING (k) WHERE a.k > n) FROM generate_series(6, 0, -3) n');
SELECT count(define(format('%s_join() RETURNS text', name), format('SELECT string_agg(q::text, '' '' ORDER BY q::text) FROM (%s) q', query)))
FROM shapes;

-- try() raises an error if a cached result is wrong.  Each change is made, and then taken back.
CREATE PROCEDURE change_all(INOUT calls integer DEFAULT 0, INOUT some_hit boolean DEFAULT false) LANGUAGE plpgsql AS $$
DECLARE
    tables text[];
    name text;
BEGIN
    FOREACH tables SLICE 1 IN ARRAY '{{a, NULL}, {b, NULL}, {a, b}}'::text[] LOOP
        FOR k IN 0 .. 9 LOOP
            FOR step IN 1 .. 2 LOOP
                FOREACH name IN ARRAY array_remove(tables, NULL) LOOP
                    EXECUTE format('WITH gone AS (DELETE FROM %I WHERE k = $1 RETURNING k)
                                    INSERT INTO %1$I SELECT $1 WHERE NOT EXISTS (TABLE gone)', name) USING k;
                END LOOP;
                COMMIT;
                FOR name IN SELECT s.name FROM shapes s LOOP
                    some_hit := try(name || '_join()', 1) LIKE 'hit%' OR some_hit;
                    calls := calls + 1;
                END LOOP;
                COMMIT;
            END LOOP;
        END LOOP;
    END LOOP;
END $$;

SET jit = off;
INSERT INTO a VALUES (1), (3), (4);
INSERT INTO b VALUES (2), (3), (6), (7), (8);
ANALYZE a, b;
SET enable_hashjoin = on; SET enable_mergejoin = off; SET enable_nestloop = off;
CALL change_all();
SET enable_hashjoin = off; SET enable_mergejoin = on; SET enable_seqscan = off;
CALL change_all();
SET enable_mergejoin = off; SET enable_nestloop = on; SET enable_seqscan = on;
SET enable_indexscan = off; SET enable_bitmapscan = off;
CALL change_all();

DROP SCHEMA memo CASCADE;
