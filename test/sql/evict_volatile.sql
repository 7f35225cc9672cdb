-- With evict 'volatile', a full map gives up only items that have a lifetime.
CREATE FOREIGN TABLE mixed (key text, value text, ttl interval)
    SERVER partmap OPTIONS (size '4MB', evict 'volatile');

SELECT count(*) FROM generate_series(1, 1500) i WHERE pm_set('tag' || i, repeat('t', 1000), map => 'mixed');
SELECT count(*) FROM generate_series(1, 20000) i WHERE pm_set('page' || i, repeat('p', 1000), '1 hour', 'mixed');
SELECT count(*) FILTER (WHERE key LIKE 'tag%') AS tags,
       count(*) FILTER (WHERE key LIKE 'page%') BETWEEN 2000 AND 2500 AS pages_fill_the_rest
FROM mixed;

-- So does a map that shrinks.
ALTER FOREIGN TABLE mixed OPTIONS (SET size '2MB');
SELECT size_bytes >> 20 AS mb FROM pm_stats WHERE map = 'mixed'::regclass;
SELECT count(*) FILTER (WHERE key LIKE 'tag%') AS tags,
       count(*) FILTER (WHERE key LIKE 'page%') BETWEEN 300 AND 500 AS pages_fill_the_rest
FROM mixed;

-- It keeps its size if the others would not fit.
ALTER FOREIGN TABLE mixed OPTIONS (SET size '1MB');
SELECT size_bytes >> 20 AS mb FROM pm_stats WHERE map = 'mixed'::regclass;
ALTER FOREIGN TABLE mixed OPTIONS (SET size '2MB');

-- With nothing left to evict, writes fail.
SELECT count(*) FROM generate_series(1501, 3000) i WHERE pm_set('tag' || i, repeat('t', 1000), map => 'mixed');
SELECT count(*) FILTER (WHERE key LIKE 'tag%') > 1900 AS full_of_tags,
       count(*) FILTER (WHERE key LIKE 'page%') AS pages
FROM mixed;
SELECT pm_verify('mixed');

ALTER FOREIGN TABLE mixed OPTIONS (SET evict ' Volatile');
ALTER FOREIGN TABLE mixed OPTIONS (SET evict 'volatile-lru');
DROP FOREIGN TABLE mixed;
