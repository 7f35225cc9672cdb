-- Which shard a key goes to, and pm_hash.

-- Hashes from other implementations.  Of SHA-1, the digest's start.
CREATE TEMP TABLE known (key text, crc32 bit(32), fnv1a bit(32), xxh64 bit(64), sha1 bytea);
INSERT INTO known VALUES
	('a', x'e8b7be43', x'e40c292c', x'd24ec4f1a98c6e5b', '\x86f7e437'),
	('abc', x'352441c2', x'1a47e90b', x'44bc2cf5ad770999', '\xa9993e36'),
	('foobar', x'9ef61f95', x'bf9cf968', x'a2aa05ed9085aaf9', '\x8843d7f9'),
	('123456789', x'cbf43926', x'bb86b11c', x'8cb841db40e6ae83', '\xf7c3bc1d'),
	('user:42', x'646f0d86', x'2f6b7b82', x'dc1fea7da8d2d1c2', '\xadf14d23'),
	('naïve ☃', x'69a24598', x'ad3fb100', x'ae6e9e116bec63d8', '\xce1b092d');
CREATE TEMP VIEW hashes AS SELECT key, partitioner, hash FROM known, LATERAL (VALUES
	('crc32', crc32::bigint), ('fnv1a', fnv1a::bigint),
	('xxh64', (substring(xxh64 FOR 32) # substring(xxh64 FROM 33))::bigint),
	('sha1', get_byte(sha1, 0) + 256 * get_byte(sha1, 1))) v (partitioner, hash);

-- pm_hash is XXH64 with its halves folded, and takes any text.
SELECT key, pm_hash(key), pm_hash(key) = hash AS right FROM hashes WHERE partitioner = 'xxh64';
SELECT pm_hash('') = (x'ef46db37' # x'51d8e999')::bigint AS empty;

-- The shard is the hash modulo the number of shards, before the first write and after it.
CREATE FUNCTION pg_temp.placed(name text, shards int) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	matches bigint;
BEGIN
	EXECUTE format('CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size ''8MB'', shards %L, partitioner %L)', shards, name);
	EXECUTE 'SELECT count(*) FROM hashes WHERE partitioner = $1 AND CASE
		WHEN pm_shard(key, ''m'') = hash % $2 AND pm_set(key, 1, map => ''m'')
		THEN (SELECT shard FROM pm_item(key, ''m'')) = hash % $2 END' INTO matches USING name, shards;
	DROP FOREIGN TABLE m;
	RETURN matches;
END $$;
SELECT name, pg_temp.placed(name, 1) AS "1", pg_temp.placed(name, 7) AS "7", pg_temp.placed(name, 251) AS "251",
	pg_temp.placed(name, 256) AS "256"
FROM unnest('{crc32,fnv1a,xxh64,sha1}'::text[]) name;

-- The default, xxh3, has a secret for each map.  It spreads keys evenly, but differently each time.
CREATE FOREIGN TABLE one (key text, value text) SERVER partmap OPTIONS (size '4MB', shards '10');
CREATE FOREIGN TABLE two (key text, value text) SERVER partmap OPTIONS (size '4MB', shards '10', partitioner 'xxh3');
CREATE TEMP TABLE placed AS
	SELECT n::text AS key, pm_shard(n::text, 'one') AS one, pm_shard(n::text, 'two') AS two
	FROM generate_series(1, 20000) n;
SELECT min(one), max(one), bool_and(count BETWEEN 1700 AND 2300) AS even
FROM (SELECT one, count(*) FROM placed GROUP BY one) shards;
SELECT count(*) FILTER (WHERE one = two) BETWEEN 1700 AND 2300 AS unrelated FROM placed;

-- Keys go where pm_shard said that they would.
SELECT count(pm_set(key, 1, map => 'one')) FROM placed;
SELECT count(*) FROM pm_items('one') JOIN placed USING (key) WHERE shard = one;

DROP FOREIGN TABLE one, two;
