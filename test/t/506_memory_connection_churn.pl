# Connections and databases come and go, and the number of segments stays flat.
use strict;
use warnings;
use PartmapFiles;
use PartmapTest;
use Test::More;

my ($races, $connections, $databases) = $ENV{PARTMAP_FULL} ? (20, 5000, 200) : (2, 200, 6);
my $node = start_node('main', 'dynamic_shared_memory_type = mmap', 'partmap.default_size = 3MB',
	'partmap.max_memory = 6MB');

# The clients queue behind a lock and are let go together, on a server that has never used partmap.
for my $race (1 .. $races)
{
	$node->restart;
	my $starter = session($node);

	$starter->query('SELECT pg_advisory_lock(1)');
	my $clients =
	  pgbench_start($node, '--client=16 --transactions=1', "SELECT pg_advisory_lock_shared(1), pm_incr('n');");
	wait_until($node, "SELECT count(*) = 16 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted");
	$starter->quit;
	pgbench_finish($clients, '16 connections make the very first call together');
	is(sql($node, "SELECT pm_get('n'), count(*) FROM pm_memory"), '16|1', 'and share one segment');
	is(segment_files($node, 3), 1, 'no other was left behind');
}

my $files = segment_files($node);

pgbench($node, "$connections connections write", "--connect --client=2 --transactions=@{[ $connections / 2 ]}",
	"SELECT pm_incr('n');");
is(sql($node, "SELECT pm_get('n')"), 16 + $connections, 'every write is there');
is(segment_files($node), $files, 'no segment was added');

# Copies of a template have the same relation OIDs.  Half of these also have the same database OID.
sql($node, 'CREATE DATABASE pattern');
sql($node, "CREATE EXTENSION partmap; SELECT pm_get('k1')", 'pattern');
my @seen;
for my $round (1 .. $databases)
{
	sql($node, 'CREATE DATABASE passing TEMPLATE pattern' . ($round > $databases / 2 ? ' OID 900000' : ''));
	push @seen,
	  sql(
		$node,
		"SELECT pm_count(), pm_get('k1');
		SELECT count(pm_set('k' || i, repeat('x', 1000))) FROM generate_series(1, 4000) i;
		SELECT pm_set('k1', 'old'), count(*) FROM pm_memory",
		'passing');
	sql($node, 'DROP DATABASE passing');
}
is_deeply(\@seen, [ ("0|\n4000\nt|2") x $databases ], "each of $databases databases starts empty, in one segment");
is(sql($node, "SELECT pm_reclaim() >> 20, pm_get('n')"), '3|' . (16 + $connections), 'only the last is left over');
ok(wait_for_files($node, 3, 1), 'and then none');

done_testing();
