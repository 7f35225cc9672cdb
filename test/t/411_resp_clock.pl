# No item expires before its time, and none while an EXEC or a script runs.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;
use Time::HiRes qw(time);

my $node = resp_node('main', q{partmap.resp_maps = 'public.cache, public.brief, public.slides, public.hourly'});
sql($node, q{
	CREATE FOREIGN TABLE brief (key text, value bytea) SERVER partmap OPTIONS (size '1MB', ttl '20 ms');
	CREATE FOREIGN TABLE slides (key text, value bytea) SERVER partmap OPTIONS (size '1MB', ttl '20 ms', sliding 'true');
	CREATE FOREIGN TABLE hourly (key text, value bytea) SERVER partmap OPTIONS (size '1MB', ttl '1 hour');
	GRANT ALL ON brief, slides, hourly TO app});
my $client = login($node);

# The least time in ms that the key "k" lasts after these commands were sent.  A pause can only lengthen it.
sub shortest_life
{
	my ($commands) = @_;
	my $shortest = 1e9;

	for (1 .. 6)
	{
		select undef, undef, undef, rand 0.01;    ## no critic
		my $started = time;
		$client->pipeline($commands->());
		1 while $client->call('DBSIZE') > 0;
		my $life = 1000 * (time - $started);
		$shortest = $life if $life < $shortest;
	}
	return $shortest;
}

note 'never early';
for ([ 1, 'SET k v PX 1' ], [ 9, 'SET k v PX 9 NX' ], [ 20, 'PSETEX k 20 v' ], [ 15, 'SET k v', 'PEXPIRE k 15' ], [ 11, 'SET k v', 'GETEX k PX 11' ],
	[ 20, 'SELECT 1', 'INCR k' ], [ 20, 'SELECT 2', 'SET k v', 'GET k' ])
{
	my ($ms, @commands) = @$_;

	cmp_ok(shortest_life(sub { @commands }), '>=', $ms, "@commands lasts $ms ms");
}
cmp_ok(shortest_life(sub { 'SELECT 0', 'SET k v PXAT ' . int(1000 * time + 16) }), '>=', 15, 'a deadline is kept too');
is( sql($node, q{
		CREATE FUNCTION lock_held_for() RETURNS interval LANGUAGE plpgsql AS $$
		DECLARE started timestamptz := clock_timestamp();
		BEGIN
			PERFORM pm_set('lock', 'mine', '10 ms', 'words');
			WHILE NOT pm_add('lock', 'yours', '1 hour', 'words') LOOP END LOOP;
			RETURN clock_timestamp() - started;
		END $$;
		SELECT min(lock_held_for()) >= '10 ms' FROM generate_series(1, 10) WHERE pg_sleep(random() / 100) IS NOT NULL}),
	't', 'and so is a lifetime from SQL');

note 'the clock stands still';
my @keys = map { "counter$_" } 1 .. 300;

# Takes some tens of milliseconds, which is several lifetimes.
my @slow = ('SET big 1e4000', ('INCRBYFLOAT big 1') x 100);
my @limiter = ('MULTI', 'TIME', (map { "SET $_ 0 PX 2 NX" } @keys), @slow, (map { "INCRBY $_ 1" } @keys), 'DEL big', 'TIME', 'EXEC');

sub immortal_counters
{
	my $found = 0;

	for (1 .. 5)
	{
		my $replies = $client->pipeline(@limiter)->[-1];

		return "TIME gave @{ $replies->[0] }, then @{ $replies->[-1] }" if "@{ $replies->[0] }" ne "@{ $replies->[-1] }";
		$found += grep { $_ == -1 } @{ $client->pipeline(map { "PTTL $_" } @keys) };
	}
	return $found;
}
is(immortal_counters(), 0, 'no counter loses its lifetime within an EXEC');

my $reaper = session($node);
$reaper->start(q{
	DO $$ BEGIN
		WHILE NOT pm_has('stop', 'words') LOOP
			PERFORM pm_set('started', '', map => 'words'), pm_purge('cache');
			PERFORM pm_get('counter' || n, 'cache') FROM generate_series(1, 300) n;
		END LOOP;
	END $$});
wait_until($node, q{SELECT pm_has('started', 'words')});
is(immortal_counters(), 0, 'not even while SQL removes what has expired');
sql($node, q{SELECT pm_set('stop', '', map => 'words')});
$reaper->finish;
$reaper->quit;
$client->pipeline('MULTI', 'FLUSHDB', 'SET k 1 PX 1', 'EXEC');
ok(eval { wait_until($node, q{SELECT pm_purge('cache') >= 0 AND pm_count('cache') = 0}); 1 }, 'which it can again afterwards');

my @windows = map { $client->pipeline('SELECT 3', 'MULTI', 'SET visits 0 EX 600 NX', 'INCR visits', 'EXEC', 'TTL visits') } 1, 2;
is($windows[1][-2][1], 2, "the manual's counter counts");
ok($windows[1][-1] > 0 && $windows[1][-1] <= 600, 'and has its own lifetime in a map with a longer ttl');

$node->stop;
never_crashed($node);

done_testing();
