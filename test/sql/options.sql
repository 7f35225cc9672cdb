-- The options of a map are read as PostgreSQL reads its own.
\i test/lib/attempt.sql
SET IntervalStyle = postgres;

-- Makes a map, evaluates an expression about it, and drops it.
CREATE FUNCTION pg_temp.with_options(options text, probe text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	result text := pg_temp.attempt(
		format('CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (%s)', options));
BEGIN
	IF result = 'done' THEN
		result := pg_temp.attempt('SELECT ' || probe);
		DROP FOREIGN TABLE m;
	END IF;
	RETURN result;
END $$;
\set shape '$$pg_size_pretty(size_bytes) || '' in '' || shards FROM pm_stats WHERE map = ''m''::regclass$$'

-- size, and the shards that it gives by default
SELECT size, pg_temp.with_options(format('size %L', size), :shape)
FROM unnest(ARRAY['1MB', '1024kB', '5MB', ' 256 MB ', '1.5GB', '256GB', '16TB', '1023kB', '17TB', '-1MB', '256',
	'256mb', '256M', 'NaN', '1e400MB', '']) size;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '256');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '256mb');

-- shards
SELECT size, shards, pg_temp.with_options(format('size %L, shards %L', size, shards), :shape)
FROM (VALUES ('1MB', '1'), ('1MB', '7'), ('1MB', '010'), ('1MB', '32'), ('1MB', '33'), ('128MB', '4096'),
	('1GB', '4097'), ('4GB', '1'), ('4097MB', '1'), ('1MB', '0'), ('1MB', '-1'), ('1MB', '1.5'),
	('1MB', '4294967297'), ('1MB', 'many')) v (size, shards);
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (shards '4096');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '9GB', shards '2');

-- The smallest shards work.
SELECT pg_temp.with_options($$size '1MB', shards '32'$$, $$bool_and(pm_set(repeat('k', 4090) || n,
	repeat('v', 10000), map => 'm')) AND pm_verify('m') FROM generate_series(1, 500) n$$);

-- ttl
SELECT ttl, pg_temp.with_options(format($$size '1MB', ttl %L$$, ttl),
	$$(pm_item('k', 'm')).ttl WHERE pm_set('k', 'v', map => 'm')$$)
FROM unnest(ARRAY['30 min', '30min', '00:30:00', 'PT30M', '1800 s', '1800000ms', '0.5 H', '1 d', '1 month',
	'100 years', '101 years', '99999999999 years', '0 s', '-1 min', '@ -1 day 25 hours', '1 hour ago', '30', '30:00',
	'infinity', 'soon', '']) ttl;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl '30');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl '30:00');

-- A comma or a space inside a number is named as the cause.  A ttl that PostgreSQL reads all the same gets a warning.
SELECT ttl, pg_temp.with_options(format($$size '1MB', ttl %L$$, ttl),
	$$(pm_item('k', 'm')).ttl WHERE pm_set('k', 'v', map => 'm')$$)
FROM unnest(ARRAY['1,5 h', '2, 5 hours', '1 5 h', '1 day, 5 hours', '1 12:00:00', '1-6 3 4:05:06', '1.5 h']) ttl;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl '1,5 min');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl 'PT1,5H');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1,5MB');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1 024 MB');

-- There is no ttl or size that stands for "no limit".
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl 'infinity');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl '0');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (ttl '-1');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size 'infinity');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '0');

-- sliding and evict
SELECT switch,
	pg_temp.with_options(format($$size '1MB', sliding %L$$, switch),
		$$(pm_item('k', 'm')).access_count WHERE pm_set('k', 'v', map => 'm') AND pm_get('k', 'm') = 'v'$$) AS sliding,
	left(pg_temp.with_options(format($$size '1MB', evict %L$$, switch),
		$$count(pm_set(n::text, repeat('x', 300000), map => 'm')) FROM generate_series(1, 9) n$$), 22) AS evict
FROM unnest(ARRAY['true', 'ON', 'yes', '1', ' t ', 'False', 'off', 'no', '0', 'o', '2', '']) switch;

-- partitioner
SELECT name, pg_temp.with_options(format($$size '1MB', shards '32', partitioner %L$$, name), $$pm_shard('a', 'm')$$)
FROM unnest(ARRAY['crc32', 'CRC32', ' Sha1 ', 'md5', '']) name;

-- loader: only the form of the name is checked here.
SELECT name, pg_temp.with_options(format('loader %L', name), $$pm_count('m')$$)
FROM unnest(ARRAY['app.load', '"My App"."Load.It"', 'load', 'app.load(text)', 'db.app.load', 'app.', '"app.load',
	'pg_temp.load', '']) name;

-- No other option exists, and none on anything but the table.
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (capacity '1MB');
\echo :SQLSTATE
CREATE FOREIGN TABLE m (key text, value text OPTIONS (size '1MB')) SERVER partmap;
ALTER SERVER partmap OPTIONS (size '1MB');

-- ALTER checks the options as they will be.
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '4MB', shards '128', ttl '1 hour');
ALTER FOREIGN TABLE m OPTIONS (SET size '1MB');
ALTER FOREIGN TABLE m OPTIONS (SET ttl 'never');

-- A change counts from its commit, and items keep the lifetime that they have.
BEGIN;
ALTER FOREIGN TABLE m OPTIONS (SET ttl '2 hours');
SELECT pm_set('before commit', 'v', map => 'm');
COMMIT;
SELECT pm_set('later', 'v', map => 'm');
SELECT key, ttl FROM pm_items('m') ORDER BY key;

-- A new loader empties the map.
ALTER FOREIGN TABLE m OPTIONS (ADD loader 'app.load');
SELECT pm_count('m');

DROP FOREIGN TABLE m;
