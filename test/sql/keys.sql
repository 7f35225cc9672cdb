-- What a key can be.
\i test/lib/attempt.sql
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');

-- Keys are bytes: case, spaces and the way that an accent is written all matter.
SELECT pm_set_many(ARRAY['a', 'A', 'a ', U&'\00E9', U&'e\0301', E'\'\n"\\'], '{1,2,3,4,5,6}', map => 'm');
SELECT pm_count('m'), pm_get('a', 'm'), pm_get(U&'\00E9', 'm'), pm_get(E'\'\n"\\', 'm');

-- A key has 1 to 4,096 bytes, and is never cut short.
SELECT pm_set(repeat('é', 2048), 'longest', map => 'm'), pm_get(repeat('é', 2048), 'm');
SELECT pm_set(repeat('é', 2048) || 'x', 'v', map => 'm');
SELECT pm_set('', 'v', map => 'm');

-- Writing any other key is an error.  For all else it is a miss.
SELECT call, left(pg_temp.attempt(format(sql, 'NULL')), 6) AS "null",
	left(pg_temp.attempt(format(sql, $$''$$)), 6) AS empty,
	left(pg_temp.attempt(format(sql, $$repeat('é', 2048) || 'x'$$)), 6) AS too_long
FROM unnest(ARRAY['pm_set(%s, 1', 'pm_add(%s, 1', 'pm_replace(%s, 1', 'pm_cas(%s, 1, 1', 'pm_incr(%s',
		'pm_rate_limit(%s, 1, ''1 s''', 'pm_get(%s', 'pm_get_as(%s, 7', 'pm_has(%s', 'pm_item(%s', 'pm_ttl(%s',
		'pm_shard(%s', 'pm_touch(%s', 'pm_expire(%s, ''1 s''', 'pm_expire(%s, ''0''', 'pm_persist(%s',
		'pm_delete(%s', 'pm_pop(%s', 'pm_pop_as(%s, 7', 'pm_incr_existing(%s']) call,
	format('SELECT %s, map => ''m'')', call) sql;
SELECT pm_count('m'), pm_get(repeat('é', 2048), 'm');

-- A key is the same key when a table holds it compressed, or out of line.
CREATE TEMP TABLE packed (compressed text, external text);
ALTER TABLE packed ALTER external SET STORAGE EXTERNAL;
INSERT INTO packed SELECT key, key FROM (VALUES (repeat('é', 2048)), (repeat('é', 2049))) v (key);
SELECT octet_length(compressed), pm_get(compressed, 'm'), pm_get(external, 'm'),
	(SELECT count(*) FROM pm_items('m', compressed)) AS as_prefix, pm_hash(compressed) = pm_hash(external) AS hash
FROM packed;
SELECT pm_set(compressed, 'v', map => 'm') FROM packed;

DROP FOREIGN TABLE m;
