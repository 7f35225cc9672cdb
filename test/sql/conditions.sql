-- Writes with a condition: pm_add, pm_replace and pm_cas.
\pset null NULL
SET IntervalStyle = postgres;
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');

-- pm_replace needs the key present, and pm_add needs it absent.
SELECT pm_replace('k', 'zero', map => 'm'), pm_get('k', 'm');
SELECT pm_add('k', 'one', '1 hour', 'm'), pm_get('k', 'm');
SELECT pm_add('k', 'two', '2 hours', 'm'), value, ttl FROM pm_item('k', 'm');
SELECT version AS old, expires_at AS deadline FROM pm_item('k', 'm') \gset

-- Without a ttl, pm_replace keeps the deadline.  Every write raises the version.
SELECT pg_sleep(0.03) \gset
SELECT pm_replace('k', 'three', map => 'm');
SELECT value, ttl, expires_at = :'deadline' AS same_deadline, version > :old AS newer
FROM pm_item('k', 'm');

-- pm_cas stores only over the version that the caller saw.
SELECT version AS seen FROM pm_item('k', 'm') \gset
SELECT pm_cas('k', 'stale', :old, map => 'm') AS stale, pm_cas('k', 'x', NULL, map => 'm') AS "null",
	pm_cas('k', 'x', 0, map => 'm') AS zero, pm_cas('k', 'x', -:seen, map => 'm') AS negative,
	pm_cas('k', 'x', :seen + (1::bigint << 53), map => 'm') AS high_bits,
	pm_cas('other', 'x', :seen, map => 'm') AS absent, pm_get('k', 'm');
SELECT pm_cas('k', 'four', :seen, map => 'm') AS first, pm_cas('k', 'five', :seen, map => 'm') AS second;
SELECT value, expires_at = :'deadline' AS same_deadline FROM pm_item('k', 'm');

-- With a ttl, both set a new lifetime.
SELECT pm_replace('k', 'six', '6 hours', 'm');
SELECT ttl, pm_cas(key, 'seven', version, '7 hours', 'm') FROM pm_item('k', 'm');
SELECT value, ttl FROM pm_item('k', 'm');

-- A change of the lifetime alone keeps the version.
SELECT version AS seen FROM pm_item('k', 'm') \gset
SELECT pm_expire('k', '1 day', 'm'), pm_touch('k', 'm'), pm_persist('k', 'm');
SELECT version = :seen AS same FROM pm_item('k', 'm');

-- A version never comes back, even after a delete or a clear.
SELECT pm_delete('k', 'm'), pm_add('k', 'seven', map => 'm');
SELECT version > :seen AS newer FROM pm_item('k', 'm');
SELECT version AS seen FROM pm_item('k', 'm') \gset
SELECT pm_clear('m'), pm_add('k', 'seven', map => 'm');
SELECT version > :seen AS newer, version BETWEEN 1 AND (1::bigint << 53) - 1 AS safe_in_json
FROM pm_item('k', 'm');

DROP FOREIGN TABLE m;
