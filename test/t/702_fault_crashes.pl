# Writers are cancelled, terminated and killed, and the server is stopped without warning.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('crashes', 'restart_after_crash = on', 'autovacuum = off');
sql($node, create_map('m', size => '2MB', shards => 2) . 'CREATE TABLE durable AS SELECT 42 AS answer');

# Returns four sessions that are all in the middle of endless writing.
sub start_writers
{
	my @writers = map { session($node) } 1 .. 4;
	my $watcher = session($node);

	for my $writer (@writers)
	{
		$writer->start(
			q{DO $$ BEGIN LOOP
				PERFORM pm_set(i::text, repeat(md5(i::text), (random() * 300)::int), map => 'm')
				FROM generate_series(1, 999) i;
				PERFORM set_config('application_name', 'writing', false);
			END LOOP; END $$});
	}
	poll('all write',
		sub { $watcher->query(q{SELECT count(*) FROM pg_stat_activity WHERE application_name = 'writing'}) == 4 });
	$watcher->quit;
	return @writers;
}

# Waits for the sessions, and returns their SQLSTATEs.
sub end_writers
{
	my (@writers) = @_;

	$_->finish, $_->quit for @writers;
	return join ' ', map { $_->state } @writers;
}

for my $round (1 .. ($ENV{PARTMAP_FULL} ? 100 : 3))
{
	my @writers = start_writers();

	sql($node, sprintf 'SELECT pg_cancel_backend(%d), pg_terminate_backend(%d), pg_cancel_backend(%d), pg_terminate_backend(%d)',
		map { $_->pid } @writers);
	is(end_writers(@writers), '57014 08006 57014 08006', "round $round: writers end when told to");
	is(sql($node, q{SELECT pm_verify('m'), bool_and(replace(value, md5(key), '') = '') FROM pm_items('m')}),
		't|t', 'the map and every value are whole');
}
never_crashed($node);

my %crashes = (
	'kill -9 of a writer' => sub {
		my ($writer) = @_;
		my $log_size = -s $node->logfile;

		kill 'KILL', $writer->pid;
		poll('the server is back', sub { slurp_file($node->logfile, $log_size) =~ /ready to accept connections/ });
	},
	'an immediate shutdown' => sub { $node->stop('immediate'); $node->start });

for my $preload ('', 'partmap')
{
	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$preload'");
	$node->restart;
	for my $crash (sort keys %crashes)
	{
		my @writers = start_writers();
		my @segments = mapped_segments($writers[0]->pid);

		$crashes{$crash}->($writers[0]);
		is(end_writers(@writers), '08006 08006 08006 08006', "nobody hangs after $crash, preloading '$preload'");
		is(sql($node, q{SELECT answer, pm_count('m'), (SELECT count(*) FROM pm_memory) FROM durable}),
			'42|0|0', 'tables are as they were, and maps are empty');
		works($node, 'm', 'and work');
	  SKIP:
		{
			skip 'this system does not show its segments', 1 if !@segments;
			is_deeply([ grep { -e } @segments ], [], 'the old segments are gone');
		}
	}
}

done_testing();
