-- Every function with NULL in each place, with things that are no maps, and on a map never written.
\i test/lib/attempt.sql
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE TEMP TABLE calls (name text, arguments text[]);
INSERT INTO calls VALUES
	('pm_get', $${'k'}$$), ('pm_get_as', $${'k', 7}$$), ('pm_get_many', $${"'{k}'"}$$), ('pm_has', $${'k'}$$),
	('pm_ttl', $${'k'}$$), ('pm_item', $${'k'}$$), ('pm_items', '{}'), ('pm_count', '{}'),
	('pm_touch', $${'k'}$$), ('pm_expire', $${'k', '1 day'}$$), ('pm_persist', $${'k'}$$),
	('pm_delete', $${'k'}$$), ('pm_delete_many', $${"'{k}'"}$$), ('pm_pop', $${'k'}$$),
	('pm_clear', '{}'), ('pm_purge', '{}'), ('pm_verify', '{}'),
	('pm_get_many_as', $${"'{k}'", 7}$$), ('pm_pop_as', $${'k', 7}$$), ('pm_incr_existing', $${'k', 1}$$),
	('pm_replace', $${'k', 1, '1 day'}$$), ('pm_cas', $${'k', 1, 1, '1 day'}$$),
	('pm_add', $${'k', 1, '1 day'}$$), ('pm_shard', $${'k'}$$), ('pm_set', $${'k', 1, '1 day'}$$),
	('pm_set_many', $${"'{k}'", "'{1}'", '1 day'}$$), ('pm_incr', $${'k', 1, '1 day'}$$),
	('pm_rate_limit', $${'k', 5, '1 day', 1}$$),
	('pm_try_add', $${'k', 1, '1 day'}$$), ('pm_try_set', $${'k', 1, '1 day'}$$);
CREATE FUNCTION pg_temp.call(name text, arguments text[], map text) RETURNS text
	RETURN pg_temp.attempt(format('SELECT %s(%s)', name,
		array_to_string(arguments || format('map => %L::regclass', map), ', ')));

-- A map gets its memory at the first write.  Until then it reads as empty.
SELECT name, pg_temp.call(name, arguments, 'm'),
	pg_temp.attempt($$SELECT count(*) FROM pm_memory WHERE relid = 'm'::regclass$$) AS segments
FROM calls;

-- NULL in each place.
SELECT name, place, pm_clear('m') >= 0 AS cleared,
	pg_temp.call(name, arguments[:place - 1] || 'NULL'::text || arguments[place + 1:], 'm')
FROM calls, generate_subscripts(arguments, 1) place;
SELECT pm_hash(NULL) IS NULL AS strict;

-- All functions give the same error for what is no map.
CREATE FOREIGN DATA WRAPPER other;
CREATE SERVER other FOREIGN DATA WRAPPER other;
CREATE FOREIGN TABLE elsewhere (key text, value text) SERVER other;
CREATE VIEW over_map AS SELECT key, value FROM m;
SELECT pm_get('k', 'over_map');
SELECT map, pg_temp.call(name, arguments, map), count(*)
FROM calls, unnest(ARRAY[NULL, '0', '4294967295', 'pg_class', 'pg_class_oid_index', 'pm_entry', 'over_map',
	'elsewhere']) map
GROUP BY 1, 2 ORDER BY 1;

-- All are volatile, and called for NULL too.
SELECT provolatile, proisstrict, count(*) FROM pg_proc
WHERE proname IN (SELECT name FROM calls) OR proname = 'pm_hash' GROUP BY 1, 2 ORDER BY 1;

DROP VIEW over_map;
DROP FOREIGN TABLE m, elsewhere;
DROP SERVER other;
DROP FOREIGN DATA WRAPPER other;
