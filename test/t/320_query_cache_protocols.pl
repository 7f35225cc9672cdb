# The query cache stores and serves statements by each of the protocols.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main', 'autovacuum = off');

sql($node, q{CREATE TABLE numbers AS SELECT generate_series(1, 10) AS n; SELECT pm_watch('numbers')});
local $ENV{PGOPTIONS} = '--session_preload_libraries=partmap --partmap.query_cache=on --partmap.query_cache_min_time=0';

# Each has a statement of its own.  A wrong result makes pgbench divide by zero.
for my $case ([ simple => 'sum', 52 ], [ extended => 'max', 10 ], [ prepared => 'min', 3 ])
{
	my ($protocol, $aggregate, $result) = @$case;

	pgbench($node, "the $protocol protocol gives the right results", "--protocol=$protocol --transactions=20", <<~"SCRIPT");
		\\set least 3
		SELECT $aggregate(n) AS result FROM numbers WHERE n >= :least \\gset
		\\set checked 1 / CASE WHEN :result = $result THEN 1 ELSE 0 END
		SCRIPT
	is(sql($node, "SELECT hits, misses, bypasses FROM pm_result_stats WHERE query LIKE 'SELECT $aggregate(n)%'"),
		'19|1|0', 'and all but the first are hits');
}

done_testing();
