-- One side of the differential test.  With :is_map, most of its relations are maps.
CREATE SCHEMA :side;
SET search_path = :side, public;
\if :is_map
	\set table 'FOREIGN TABLE'
	\set server 'SERVER partmap OPTIONS (size ''32MB'', shards ''4'', evict ''false'')'
\else
	\set table 'UNLOGGED TABLE'
	\set server ''
\endif

-- A value of each stored form: text, fixed length, variable length and printed.
CREATE TYPE pair AS (label text, number integer);
CREATE :table texts (key text, value text) :server;
CREATE :table numbers (value integer, key text, ttl interval) :server;
CREATE :table documents (key text, junk text, value jsonb) :server;
ALTER TABLE documents DROP junk;
CREATE :table pairs (key text, value pair) :server;

CREATE :table watched (expires_at timestamptz, key text, value varchar) :server;
CREATE UNLOGGED TABLE audit (line text);
CREATE FUNCTION amend() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	IF TG_OP = 'DELETE' THEN
		RETURN CASE WHEN OLD.key NOT LIKE '%3' THEN OLD END;
	END IF;
	NEW.value := reverse(NEW.value);
	RETURN CASE WHEN NEW.key NOT LIKE '%7' THEN NEW END;
END $$;
CREATE FUNCTION report() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	INSERT INTO audit VALUES (concat(TG_OP, md5(OLD::text), '>', md5(NEW::text)));
	RETURN NULL;
END $$;
CREATE TRIGGER amend BEFORE INSERT OR UPDATE OR DELETE ON watched FOR EACH ROW EXECUTE FUNCTION amend();
CREATE TRIGGER report AFTER INSERT OR UPDATE OR DELETE ON watched FOR EACH ROW EXECUTE FUNCTION report();

CREATE TABLE parted (key text, value text) PARTITION BY HASH (key);
CREATE :table part0 (key text, value text) :server;
CREATE :table part1 (value text, key text) :server;
CREATE UNLOGGED TABLE part2 (key text PRIMARY KEY, value text);
ALTER TABLE parted ATTACH PARTITION part0 FOR VALUES WITH (MODULUS 3, REMAINDER 0);
ALTER TABLE parted ATTACH PARTITION part1 FOR VALUES WITH (MODULUS 3, REMAINDER 1);
ALTER TABLE parted ATTACH PARTITION part2 FOR VALUES WITH (MODULUS 3, REMAINDER 2);

CREATE UNLOGGED TABLE family (key text PRIMARY KEY, value text);
CREATE :table heir (ttl interval) INHERITS (family) :server;

CREATE VIEW checked AS SELECT * FROM texts WHERE length(value) <> 4 WITH CHECK OPTION;
CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM parted p
	WHERE tableoid <> 'part1'::regclass OR EXISTS (SELECT FROM numbers WHERE key = p.key)
	WITH CHECK OPTION;

-- These are tables on both sides.  "wanted" has some keys twice, and some that no map can have.
CREATE UNLOGGED TABLE ordinary (key text PRIMARY KEY, value text);
CREATE TABLE wanted AS
	SELECT i AS id, 'k' || i * 7 % 31 AS key, ARRAY['k' || i % 9, NULL, 'k' || i] AS keys
	FROM generate_series(1, 45) i
	UNION ALL VALUES (46, NULL, NULL::text[]), (47, '', '{}'), (48, repeat('k', 5000), '{""}');
ANALYZE wanted;
CREATE SEQUENCE calls;

\if :is_map
\else
	SELECT format('ALTER TABLE %s ADD PRIMARY KEY (key)', name)
	FROM unnest('{texts,numbers,documents,pairs,watched,part0,part1,heir}'::text[]) name \gexec
\endif

-- Most values are the key of another item.  A few are larger than a page, and than a malloc block.
CREATE FUNCTION sample(seed integer, salt integer) RETURNS TABLE (key text, value text)
LANGUAGE sql AS $$
	SELECT 'k' || i, CASE WHEN h % 97 = 0 THEN repeat(md5(h::text), 4500)
		WHEN h % 19 = 0 THEN repeat(md5(h::text), h % 300) ELSE 'k' || h % 37 END
	FROM generate_series(0, 29) i, LATERAL (SELECT hashtext(concat(seed, ' ', salt, ' ', i)) & 65535) s(h)
	WHERE h % 5 <> 0
$$;

CREATE PROCEDURE reload(seed integer) LANGUAGE plpgsql SET session_replication_role = replica AS $$
BEGIN
	DELETE FROM texts;
	DELETE FROM numbers;
	DELETE FROM documents;
	DELETE FROM pairs;
	DELETE FROM watched;
	DELETE FROM audit;
	DELETE FROM parted;
	DELETE FROM family;
	DELETE FROM ordinary;
	INSERT INTO texts SELECT * FROM sample(seed, 1);
	INSERT INTO numbers SELECT length(value), key FROM sample(seed, 2);
	INSERT INTO documents SELECT key, to_jsonb(value) FROM sample(seed, 3);
	INSERT INTO pairs SELECT key, (value, 0)::pair FROM sample(seed, 4);
	INSERT INTO watched (key, value) SELECT * FROM sample(seed, 5);
	INSERT INTO parted SELECT * FROM sample(seed, 6);
	INSERT INTO family SELECT * FROM sample(seed, 7) WHERE key LIKE '%1';
	INSERT INTO heir SELECT * FROM sample(seed, 7) WHERE key NOT LIKE '%1';
	INSERT INTO ordinary SELECT * FROM sample(seed, 8);
END $$;

CREATE FUNCTION brief(text) RETURNS text IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN length($1) > 20 THEN md5($1) ELSE $1 END;

-- One line for each relation, even an empty one.
SELECT 'CREATE VIEW contents AS ' || string_agg(format(
	$$SELECT concat(%L, string_agg(key || '=' || brief(value::text), ' ' ORDER BY key)) FROM %s UNION ALL $$,
	name || ': ', name), '') || $$SELECT concat('audit: ', md5(string_agg(line, '' ORDER BY line))) FROM audit$$
FROM unnest('{texts,numbers,documents,pairs,watched,parted,family,ordinary}'::text[]) name \gexec
