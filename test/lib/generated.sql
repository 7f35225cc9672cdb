-- The tables of the generated tests of cached results, and the functions that compare outcomes.
SET client_min_messages = error;
CREATE SCHEMA test;
CREATE SCHEMA shadow;
CREATE SCHEMA outside;
SET search_path = test, public;

CREATE TABLE plain (k integer, r integer, v integer);
CREATE TABLE parted (LIKE plain) PARTITION BY LIST (r);
CREATE TABLE parted_low PARTITION OF parted FOR VALUES IN (0, 1);
CREATE TABLE parted_rest (v integer, r integer, k integer);
ALTER TABLE parted ATTACH PARTITION parted_rest DEFAULT;
CREATE TABLE family (LIKE plain);
CREATE TABLE child () INHERITS (family);
CREATE TABLE lone (LIKE plain);
CREATE TABLE shadow.lone (LIKE plain);
CREATE INDEX ON plain (k);
CREATE INDEX ON parted (k);
CREATE INDEX ON family (k, r);
CREATE INDEX ON lone USING hash (k);
INSERT INTO plain SELECT n % 4, n % 3, n % 5 FROM generate_series(1, 6) n;
INSERT INTO parted SELECT n % 3, n % 4, n % 2 FROM generate_series(1, 6) n;
INSERT INTO family SELECT n % 4, n / 2, n % 3 FROM generate_series(1, 5) n;
INSERT INTO lone SELECT n % 3, n % 2, n % 4 FROM generate_series(1, 5) n;
INSERT INTO shadow.lone SELECT n % 4, n % 4, n % 3 FROM generate_series(1, 4) n;
ANALYZE plain, parted, family, child, lone;

CREATE VIEW joined AS SELECT p.k, p.r, f.v FROM plain p LEFT JOIN family f USING (k);
CREATE VIEW grouped AS SELECT k, min(r) AS r, max(v) AS v FROM parted GROUP BY k;
CREATE FUNCTION total(integer) RETURNS bigint STABLE RETURN (SELECT sum(v) FROM family WHERE k = $1);
CREATE FUNCTION rows_of(integer) RETURNS SETOF plain STABLE LANGUAGE sql AS 'SELECT * FROM plain WHERE r = $1';
CREATE POLICY visible ON plain USING (v IS DISTINCT FROM current_setting('app.k')::integer);

-- What a run cannot read or do without being run each time.
CREATE TABLE outside.loose AS SELECT 0 AS n;
CREATE TABLE outside.locked AS SELECT 0 AS n;
CREATE TABLE outside.written (n integer);
CREATE SEQUENCE outside.tickets;
SELECT nextval('outside.tickets') \gset
CREATE FOREIGN TABLE outside.map (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FUNCTION outside.announce(n integer) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
	RAISE NOTICE 'checked %', n;
	RETURN true;
END $$;
CREATE DOMAIN outside.announced AS integer CHECK (outside.announce(VALUE));

CREATE ROLE readers;
CREATE ROLE ann IN ROLE readers;
CREATE ROLE bob IN ROLE readers;
GRANT USAGE ON SCHEMA test, shadow, outside TO PUBLIC;
GRANT SELECT ON plain, family, joined TO PUBLIC;
GRANT SELECT ON parted, grouped, lone, shadow.lone TO readers;

-- Odd while DDL is under way.  PostgreSQL's catalog has no snapshots, so two calls may differ then.
CREATE SEQUENCE outside.ddl_count;
SELECT setval('outside.ddl_count', 2) \gset
CREATE TABLE outside.running AS SELECT true AS yes;
GRANT ALL ON ALL TABLES IN SCHEMA outside TO PUBLIC;
GRANT ALL ON ALL SEQUENCES IN SCHEMA outside TO PUBLIC;

-- The result or the error of a call, and if asked its effects, which are then undone.  It keeps no lock.
CREATE FUNCTION outside.outcome(call text, with_effects boolean DEFAULT false) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	result text;
	ticket bigint;
	locker text;
BEGIN
	-- Taking a lock also brings this connection's caches of the catalog up to date.
	SELECT last_value, l.xmax::text INTO ticket, locker FROM outside.tickets, outside.locked l;
	EXECUTE format('SELECT quote_nullable(string_agg(quote_nullable(r), '' '')) FROM %s r', call) INTO result;
	IF with_effects THEN
		SELECT concat_ws(', ', result, last_value - ticket, l.xmax::text <> locker, (SELECT count(*) FROM outside.written),
			nullif(current_setting('app.set', true), ''), pg_advisory_unlock_shared(1))
		INTO result FROM outside.tickets, outside.locked l;
		WHILE pg_advisory_unlock_shared(1) LOOP END LOOP;
	END IF;
	RAISE SQLSTATE 'UNDO0' USING MESSAGE = result;
EXCEPTION WHEN OTHERS THEN
	RETURN CASE SQLSTATE WHEN 'UNDO0' THEN SQLERRM ELSE 'error ' || SQLSTATE END;
END $$;

-- How a call such as 'f(1, 2)' differs from that of the cached function; NULL if it does not.
CREATE FUNCTION outside.difference(call text, with_effects boolean DEFAULT false) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	cached text;
	plain text;
BEGIN
	IF with_effects THEN RAISE NOTICE 'side cached'; END IF;
	cached := outside.outcome(replace(call, '(', '_cached('), with_effects);
	IF with_effects THEN RAISE NOTICE 'side plain'; END IF;
	plain := outside.outcome(call, with_effects);
	RETURN CASE WHEN cached <> plain THEN format('%s gives %s, but %s when cached', call, plain, cached) END;
END $$;

-- Compares calls until told to stop, and raises an error at a difference.  In READ COMMITTED one
-- snapshot lasts for one statement, so there the functions must be STABLE.
CREATE PROCEDURE outside.keep_reading(calls text[], INOUT compared bigint DEFAULT 0) LANGUAGE plpgsql AS $$
DECLARE
	call text;
	difference text;
	ddl_count bigint;
BEGIN
	WHILE (SELECT yes FROM outside.running) OR compared = 0 LOOP
		SELECT last_value INTO ddl_count FROM outside.ddl_count;
		COMMIT;
		call := calls[1 + floor(random() * cardinality(calls))];
		IF current_setting('transaction_isolation') = 'repeatable read' THEN
			difference := outside.difference(call);
		ELSE
			difference := outside.outcome(format(
				'(SELECT WHERE ARRAY(SELECT %s) IS DISTINCT FROM ARRAY(SELECT %s))', call, replace(call, '(', '_cached(')));
			difference := CASE WHEN difference NOT IN ('NULL', 'error 42501') THEN call || ' differs: ' || difference END;
		END IF;
		IF ddl_count % 2 = 0 AND ddl_count = (SELECT last_value FROM outside.ddl_count) THEN
			IF difference IS NOT NULL THEN
				RAISE '%', difference;
			END IF;
			compared := compared + 1;
		END IF;
		COMMIT;
	END LOOP;
END $$;

-- Makes changes until told to stop, and holds each open for a moment.
CREATE PROCEDURE outside.keep_writing(changes text[]) LANGUAGE plpgsql AS $$
BEGIN
	WHILE (SELECT yes FROM outside.running) LOOP
		BEGIN
			EXECUTE changes[1 + floor(random() * cardinality(changes))];
			PERFORM pg_sleep(random() / 1000);
		EXCEPTION WHEN deadlock_detected OR serialization_failure THEN
		END;
		IF random() < 0.1 THEN ROLLBACK; ELSE COMMIT; END IF;
		PERFORM pg_sleep(random() / 50);
		COMMIT;
	END LOOP;
END $$;
RESET client_min_messages;
