# A write that the Redis protocol has acknowledged outlasts a shutdown, in a map that is saved.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node('main', 'partmap.resp_workers = 2');
my $client = login($node);

sub start_again
{
	$node->start;
	sql($node, 'SELECT pm_resp_start()');
	$client = login($node);
	return;
}

# Counts until the connection ends, and returns how many increments were acknowledged.
sub counting
{
	my ($counter, $key) = @_;

	return sub {
		my $acknowledged = 0;

		$acknowledged++ while $counter->call('INCR', $key) =~ /^\d+$/;
		return $acknowledged;
	};
}

$client->call('MSET', 'doomed', 1, "\xff\0", 'binary', '', 'empty');
$client->call(qw(SET far 1 EXAT 9000000000));
sql($node, q{ALTER FOREIGN TABLE cache OPTIONS (ADD save 'true')});

for my $mode (qw(fast smart))
{
	my @keys = map { "$mode$_" } 0, 1;
	my @counters = login_on_each_worker($node, 2);
	my $finish = in_parallel(map { counting($counters[$_], $keys[$_]) } 0, 1);

	poll('both count', sub { $client->call('EXISTS', @keys) == 2 });
	$node->stop($mode);
	my @acknowledged = $finish->();
	start_again();

	my $counts = $client->call('MGET', @keys);
	like($counts->[$_] - $acknowledged[$_], qr/^[01]$/, "after a $mode shutdown, all $acknowledged[$_] increments are there") for 0, 1;
}

is_deeply($client->pipeline([ 'MGET', "\xff\0", '' ], 'EXPIRETIME far'), [ [qw(binary empty)], 9000000000 ], 'keys of any bytes are saved');

$node->stop;
start_again();
is($client->call(qw(DEL doomed)), 1, 'a first command that deletes waits for the file to be loaded');
is(sql($node, q{SELECT pm_has('doomed', 'cache'), pm_has('far', 'cache')}), 'f|t', 'so the item does not come back');

# The supervisor, its two workers and the saver fill all slots.
$node->append_conf('postgresql.conf', "max_worker_processes = 4\nmax_logical_replication_workers = 0");
$node->stop;
start_again();
is($client->call(qw(SET late 1)), 'OK', 'a preparer may take the slot that the saver needs');
wait_until($node, q{SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'partmap saver'});
$node->stop;
start_again();
is($client->call(qw(GET late)), 1, 'and the map is saved all the same');
never_crashed($node);

done_testing();
