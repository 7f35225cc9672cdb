-- What a full map does, with eviction and without.
CREATE FOREIGN TABLE cache (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE ledger (key text, value text) SERVER partmap OPTIONS (size '1MB', evict 'false');

-- A full map drops items to make room, and prefers those that nobody reads.
SELECT pm_set('read', 'v', map => 'cache'), pm_set('checked', 'v', map => 'cache'),
	pm_set('ignored', 'v', map => 'cache');
SELECT count(pm_set(n::text, repeat('x', 100), map => 'cache')), count(pm_get('read', 'cache')) AS reads,
	bool_and(pm_has('checked', 'cache')) AS pm_has_is_a_use
FROM generate_series(1, 30000) n;
SELECT pm_has('ignored', 'cache'), pm_count('cache') BETWEEN 6000 AND 8000 AS full, pm_verify('cache');

-- With evict 'false' the write fails instead.
SELECT count(pm_set(n::text, repeat('x', 100), map => 'ledger')) FROM generate_series(1, 30000) n;
\echo :SQLSTATE

-- The statement's earlier rows are all there.
SELECT pm_count('ledger') AS held \gset
SELECT :held > 6000 AS full, bool_and(pm_has(n::text, 'ledger')) AS none_lost FROM generate_series(1, :held) n;

-- A value that has no room leaves the old one.  One that is no larger always fits.
SELECT pm_set('1', repeat('y', 100000), map => 'ledger');
SELECT pm_get('1', 'ledger') = repeat('x', 100) AS kept, pm_set('1', repeat('z', 100), map => 'ledger'),
	pm_count('ledger') = :held AS same_count;

-- Deleted and expired items make room.
SELECT count(pm_delete(n::text, 'ledger')), count(pm_expire((n + 1000)::text, '10 ms', 'ledger')), pg_sleep(0.04)
FROM generate_series(1, 1000) n;
SELECT count(pm_set('n' || n, repeat('x', 100), map => 'ledger')) FROM generate_series(1, 1500) n;

-- A batch that runs out of room keeps its earlier pairs.
SELECT pm_set_many(array_agg('b' || n), array_agg(repeat('x', 100)), map => 'ledger') FROM generate_series(1, 5000) n;
SELECT pm_has('b1', 'ledger'), pm_has('b5000', 'ledger'), pm_verify('ledger');

DROP FOREIGN TABLE cache, ledger;
