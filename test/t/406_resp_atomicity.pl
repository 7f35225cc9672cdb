# Counters stay exact, and commands on several keys atomic, on one worker and on two.
use strict;
use warnings;
use List::Util qw(sum uniq);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $rounds = $ENV{PARTMAP_FULL} ? 2000 : 60;
my @keys = map { "k$_" } 1 .. 200;
my $node = resp_node('main');

sub counting
{
	my ($client) = @_;

	return sub {
		$client->pipeline('SELECT 1', ('INCR n', 'INCRBYFLOAT n 1', 'APPEND tally x') x 10) for 1 .. $rounds;
		return '';
	};
}

# Each of these leaves all the keys equal.
sub writing
{
	my ($client) = @_;
	my $burst = (RespClient::encode('MSET', map { $_ => 0 } @keys) . RespClient::encode('DEL', @keys)) x 20;

	return sub {
		for my $round (1 .. $rounds)
		{
			$client->send_bytes($burst);
			$client->reply for 1 .. 40;
			$client->pipeline(
				'SELECT 0',
				[ 'MSET', map { $_ => $round } @keys ],
				'MULTI', (map { "INCR $_" } @keys), 'EXEC',
				[ 'DEL', @keys ],
				[ 'MSETNX', map { $_ => -$round } @keys ],
				$round % 10 ? () : 'FLUSHDB');
		}
		return '';
	};
}

sub reading
{
	my ($client) = @_;
	my $burst = RespClient::encode('EXISTS', @keys) x 100;

	return sub {
		for (1 .. $rounds)
		{
			$client->send_bytes($burst);
			return 'EXISTS found some of the keys' if grep { $client->reply % @keys != 0 } 1 .. 100;

			my $replies = $client->pipeline('SELECT 0', [ 'MGET', @keys ], 'MULTI', (map { "GET $_" } @keys), 'EXEC');

			return 'saw unequal keys' if grep { uniq(map { $_ // 'nil' } @$_) != 1 } @$replies[ 1, -1 ];
		}
		return '';
	};
}

# A transaction takes a key and puts it back, so a single command must never miss it.
sub hiding
{
	my ($client) = @_;

	return sub {
		$client->pipeline('SELECT 1', 'MULTI', 'DEL there', ('INCR spin') x 300, 'SET there 1', 'EXEC') for 1 .. $rounds;
		return '';
	};
}

sub seeking
{
	my ($client) = @_;

	return sub {
		for (1 .. $rounds)
		{
			return 'saw into a transaction' if grep { !defined } @{ $client->pipeline('SELECT 1', ('GET there') x 300) };
		}
		return '';
	};
}

for my $workers (1, 2)
{
	reconfigure($node, workers => $workers);
	sql($node, q{SELECT pm_resp_start(), pm_clear('cache'), pm_clear('words'), pm_set('there', '1', map => 'words')});
	is(resp_pids($node, 'worker'), $workers, "$workers worker(s)");

	my @work;
	for my $make (\&counting, \&writing, \&reading, \&hiding, \&seeking)
	{
		push @work, map { $make->($_) } map { login_on_each_worker($node, $workers) } 1 .. 2 / $workers;
	}
	my $finish = in_parallel(@work);
	my $in_sql = pgbench($node, 'SQL counts along', '-c 2 -t ' . $rounds * 10, q{SELECT pm_incr('n', map => 'words')});

	sql($node, "ALTER FOREIGN TABLE words OPTIONS (SET size '" . (4 + $workers) . "MB'); SELECT count(*) FROM pm_stats");
	is_deeply([ $finish->() ], [ ('') x @work ], 'no client saw half of a command or of a transaction');
	is(sql($node, q{SELECT pm_get('n', 'words'), length(pm_get('tally', 'words')), pm_verify('words'), pm_verify('cache')}),
		join('|', $in_sql + 40 * $rounds, 20 * $rounds, 't', 't'), 'every increment and every append was counted');
}

my @clients = login_on_each_worker($node, 2);
my $finish = in_parallel(
	map {
		my $client = $_;
		sub { sum map { @{ $client->pipeline(map { "MSETNX once$_ me" } 20 * $_ .. 20 * $_ + 19) } } 1 .. 5 * $rounds }
	} @clients);
is(sum($finish->()), 100 * $rounds, 'of two workers, one wins each MSETNX of one key');
is(uniq(map { $_->call(qw(CLIENT ID)) } @clients), 2, 'clients of two workers have different IDs');
poll('all others have left', sub { $clients[0]->info('connected_clients') == 2 });
reconfigure($node, max_clients => 2);
poll('both have reloaded', sub { sum(map { $_->info('maxclients') } @clients) == 4 });
is(stranger($node)->reply, '-ERR max number of clients reached', 'the limit on clients is for both together');

$node->stop;
never_crashed($node);

done_testing();
