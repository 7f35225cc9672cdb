-- Storing, reading and deleting single items.
\pset null NULL
SELECT pm_clear() >= 0 AS emptied;

-- Without a map, calls go to pm_default.
SELECT pm_set('greeting', 'hello');
SELECT pm_get('greeting'), pm_has('greeting'), pm_count();
SELECT pm_get('absent'), pm_has('absent');

-- Items belong to the server, not to the connection.
\connect
SELECT pm_get('greeting');

-- A write replaces the value.  The empty string is a value like any other.
SELECT pm_set('greeting', '');
SELECT pm_get('greeting') = '' AS empty, pm_count();

-- pm_get_as gives the type of its fallback, and the fallback itself on a miss.
SELECT pm_set('answer', 42);
SELECT pm_get_as('answer', 0) + 1 AS hit, pm_get_as('absent', -1) AS miss,
	pm_get_as('absent', NULL::date) AS null_fallback, pg_typeof(pm_get_as('answer', 0.0));
SELECT pm_get_as('answer', false);

-- Parameters need no casts.
PREPARE put AS SELECT pm_set($1, $2, $3, $4);
EXECUTE put('prepared', 'yes', '1 hour', 'pm_default');
SELECT pm_get('prepared');

-- pm_delete says whether the item was there, and pm_pop gives its value.
SELECT pm_delete('greeting') AS first, pm_delete('greeting') AS second;
SELECT pm_pop('answer') AS first, pm_pop('answer') AS second;

-- Each map has keys of its own.
CREATE FOREIGN TABLE carts (key text, value jsonb) SERVER partmap OPTIONS (size '1MB');
SELECT pm_get('prepared', 'carts'), pm_count('carts');
SELECT pm_set('prepared', '{"items":3}', map => 'carts');
SELECT pm_get('prepared', 'carts'), pm_get('prepared');

-- pm_clear empties one map and counts what it removed.
SELECT count(pm_set(n::text, n)) FROM generate_series(1, 999) n;
SELECT pm_verify(), pm_clear(), pm_count(), pm_get('1'), pm_count('carts') AS carts;

DROP FOREIGN TABLE carts;
