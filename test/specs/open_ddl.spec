# While one transaction has altered or dropped a map, others still monitor and use it as it was.

setup
{
	CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '2MB');
	CREATE FOREIGN TABLE unused (key text, value text) SERVER partmap OPTIONS (size '1MB');
}
setup { SELECT pm_set('a', 'old', map => 'm'); }
teardown { DROP FOREIGN TABLE IF EXISTS m, unused; }

session ddl
setup { BEGIN; }
step resize { ALTER FOREIGN TABLE m OPTIONS (SET size '4MB'); SELECT pm_get('a', 'm'); }
step retype { ALTER FOREIGN TABLE m ALTER value TYPE bigint; SELECT pm_incr('n', map => 'm'); }
step drop { DROP FOREIGN TABLE m, unused; }
step create
{
	CREATE FOREIGN TABLE fresh (key text, value text) SERVER partmap OPTIONS (size '1MB');
	SELECT pm_set('a', 'new', map => 'fresh');
}
step get_fresh { SELECT pm_get('a', 'fresh'); }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session user
setup { SELECT pm_has('a', 'm'); }
step use { SELECT pm_get('a', 'm'), pm_set('b', '2', map => 'm'); }

session watcher
setup { DO $$BEGIN PERFORM pm_reclaim(); END$$; }
step stats
{
	SELECT map, size_bytes, items FROM pm_stats
	WHERE map::text IN ('m', 'unused', 'fresh') ORDER BY map::text;
}
step reclaim { SELECT pm_reclaim(); }

permutation resize stats use reclaim rollback stats
permutation resize stats use commit stats use
permutation retype stats use reclaim rollback use stats
permutation retype use commit stats use
permutation drop stats use reclaim rollback use stats
permutation drop use commit stats use
permutation create stats reclaim get_fresh rollback reclaim
