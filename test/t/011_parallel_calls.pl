# A call that is not idempotent runs once in a parallel query, under the labels of every version.
use strict;
use warnings;
use JSON::PP;
use PartmapTest;
use Test::More;

# With these settings the workers alone run whatever the planner may give to them.
my $node = start_node(
	'main',
	'partmap.default_size = 1MB',
	'parallel_setup_cost = 0',
	'parallel_tuple_cost = 0',
	'parallel_leader_participation = off');

my %arguments = (
	(map { $_ => q{'k'} } qw(pm_get pm_has pm_ttl pm_item pm_shard pm_delete pm_pop pm_touch pm_persist)),
	(map { $_ => q{'k'} } qw(pm_incr pm_incr_existing)),
	(map { $_ => q{'k', 1} } qw(pm_set pm_try_set pm_try_add pm_add pm_replace pm_get_as pm_pop_as)),
	(map { $_ => q{'{k}'} } qw(pm_get_many pm_delete_many)),
	(map { $_ => '' } qw(pm_count pm_items pm_clear pm_purge pm_verify pm_shard_stats)),
	pm_get_many_as => q{'{k}', 1},
	pm_set_many => q{'{k}', '{1}'},
	pm_cas => q{'k', 1, 1},
	pm_expire => q{'k', '0 s'},
	pm_rate_limit => q{'limit', 1, '1 hour'});
my %repeatable = map { $_ => 1 } qw(pm_get pm_get_as pm_get_many pm_get_many_as pm_has pm_ttl pm_item pm_items
  pm_count pm_shard pm_shard_stats pm_verify pm_set pm_set_many);

sub worker_scans_function
{
	my ($plan) = @_;

	return 1 if $plan->{'Node Type'} eq 'Function Scan' && @{ $plan->{Workers} // [] };
	return scalar grep { worker_scans_function($_) } @{ $plan->{Plans} // [] };
}

# Each statement here is the first of its connection, which plans it before it loads the library.
sub runs_in_worker
{
	my ($database, $call) = @_;
	my $explained = sql($node, "EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) SELECT count(*) FROM big, $call", $database);

	return worker_scans_function(decode_json($explained)->[0]{Plan});
}

sql($node, 'CREATE DATABASE old');
sql($node, q{CREATE EXTENSION partmap VERSION '0.1.0'}, 'old');

for my $database ('postgres', 'old')
{
	my @functions = split /\n/, sql($node, q{SELECT proname FROM pg_proc WHERE proname ~ '^pm_' ORDER BY 1}, $database);

	sql($node, 'CREATE TABLE big WITH (parallel_workers = 2) AS SELECT generate_series(1, 50000) i; ANALYZE big',
		$database);
	is_deeply(
		[ grep { exists $arguments{$_} && runs_in_worker($database, "$_($arguments{$_})") } @functions ],
		[ grep { $repeatable{$_} } @functions ],
		"$database: workers run the calls that may be repeated, and no others");

	for my $case (
		[ q{count(*) FROM big, pm_rate_limit('a', 1, '1 hour') r WHERE r.allowed} => 50000 ],
		[ q{max(n) FROM big, pm_incr('b') n} => 1 ],
		[ q{count(*) FROM big, pm_add('c', 1) added WHERE added} => 50000 ],
		[ q{count(*) FROM big, pm_pop('c') value WHERE value IS NOT NULL} => 50000 ],
		[ q{sum(i) FROM big JOIN (SELECT pm_incr('d') n FROM generate_series(1, 3)) s ON i = n} => 6 ],
		[ q{count(*) FROM big WHERE i NOT IN (SELECT n FROM pm_incr('f') n)} => 49999 ],
		[ q{pm_has('e'); SELECT sum(i) FROM big JOIN (VALUES (pm_incr('e')), (pm_incr('e'))) v (n) ON i = n} => "f\n3" ],
		[ q{pm_get_many('{b,d,e,f}')} => '{1,3,2,1}' ])
	{
		is(sql($node, "SELECT $case->[0]", $database), $case->[1], "$database: $case->[0]");
	}

	is( sql(
			$node, q{
			CREATE FUNCTION next_number() RETURNS bigint LANGUAGE plpgsql
				AS $$ BEGIN RETURN (SELECT max(n) FROM big, pm_incr('g') n); END $$;
			PREPARE next AS SELECT max(n) FROM big, pm_incr('g') n;
			EXECUTE next; EXECUTE next; SELECT next_number(), next_number()}, $database),
		"1\n2\n3|4",
		"$database: plans that are kept");
	is( sql(
			$node, q{
			CREATE FOREIGN TABLE pg_temp.own (key text, value text) SERVER partmap;
			SELECT pm_set('7', 'v', map => 'own');
			SELECT count(pm_get(i::text, 'own')) FROM big}, $database),
		"t\n1",
		"$database: workers read a temporary map");
}

is( sql(
		$node, q{
		SELECT string_agg(proname, ' ' ORDER BY proname) FROM pg_proc
		WHERE probin = '$libdir/partmap' AND proname ~ '^pm_' AND proparallel = 's'}),
	join(' ', sort qw(pm_hash pm_collection), keys %repeatable),
	'no other function is PARALLEL SAFE');

done_testing();
