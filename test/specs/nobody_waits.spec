# An open transaction that has written a key, or has a listing half read, holds up nobody.

setup { CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '4MB'); }
setup { SELECT count(pm_set('k' || i, 'stable', map => 'm')) FROM generate_series(1, 5000) i; }
teardown { DROP FOREIGN TABLE IF EXISTS m; }

session idler
setup { BEGIN; CREATE TEMP TABLE seen (key text) ON COMMIT DROP; }
step write { SELECT pm_set('a', 'idler', map => 'm'); }
step open { DECLARE listing NO SCROLL CURSOR FOR SELECT (pm_items('m')).key; }
step read_some
{
	DO $$
	DECLARE
		listing refcursor = 'listing';
		key text;
	BEGIN
		FOR i IN 1..1500 LOOP
			FETCH listing INTO key;
			EXIT WHEN NOT FOUND;
			INSERT INTO seen VALUES (key);
		END LOOP;
	END$$;
}
step read_rest
{
	DO $$
	DECLARE
		listing refcursor = 'listing';
		key text;
	BEGIN
		LOOP
			FETCH listing INTO key;
			EXIT WHEN NOT FOUND;
			INSERT INTO seen VALUES (key);
		END LOOP;
	END$$;
	SELECT count(*) FILTER (WHERE key LIKE 'k%') AS stable, count(*) - count(DISTINCT key) AS repeats
	FROM seen;
}
teardown { ROLLBACK; }

session other
step overwrite { SELECT pm_get('a', 'm'), pm_set('a', 'other', map => 'm'); }
step clear { SELECT pm_clear('m'); }
step add_keys { SELECT count(pm_set('x' || i, '', map => 'm')) FROM generate_series(1, 30000) i; }
step delete_keys { SELECT count(pm_delete('x' || i, 'm')) FROM generate_series(1, 30000) i; }
step grow { ALTER FOREIGN TABLE m OPTIONS (SET size '16MB', ADD partitioner 'crc32'); }
step shrink { ALTER FOREIGN TABLE m OPTIONS (SET size '2MB', DROP partitioner); }
step shape { SELECT size_bytes, shards FROM pm_stats WHERE map = 'm'::regclass; }
step drop { DROP FOREIGN TABLE m; }

permutation write overwrite clear grow shape drop

# Each key that is there throughout is listed exactly once.
permutation open read_some add_keys read_some delete_keys read_rest
permutation open read_some grow shape add_keys read_some delete_keys shrink shape read_rest

permutation open read_some drop
