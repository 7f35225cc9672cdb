# No client of the Redis protocol holds up the others.  The tests go by order, and never by time.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = resp_node('main', 'dynamic_shared_memory_type = mmap');
need_test_faults($node);
my ($worker) = resp_pids($node, 'worker');
my $admin = session($node);
my ($slow, $quick) = map { login($node) } 1, 2;
my $items = 120_000;

# With one shard, no chance in the spread of the keys can evict one.
$admin->query(qq{
	ALTER FOREIGN TABLE words OPTIONS (SET size '8MB', ADD shards '1');
	ALTER FOREIGN TABLE cache OPTIONS (ADD shards '1');
	SELECT count(pm_set('key' || n, 'v'::bytea, map => 'cache')) FROM generate_series(1, $items) n});

# The slow client's commands reach the worker first, and the quick one's must overtake them.
sub is_overtaken
{
	my ($name, @commands) = @_;
	my @bytes = map { RespClient::encode(ref $_ ? @$_ : split ' ') } @commands, 'SET first slow NX';

	$slow->call('PING');
	while_stopped(
		$worker,
		sub {
			$slow->send_bytes(join '', @bytes);
			$quick->start(qw(SET first quick NX));
		});
	$quick->reply;
	my @replies = map { $slow->reply } @bytes;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is($quick->call(qw(GETDEL first)), 'quick', "$name gives way");
	return $replies[0];
}

is(@{ is_overtaken('KEYS', 'KEYS key*') }, $items, 'and lists every key');
is(@{ is_overtaken('SCAN with a large COUNT', 'SCAN 0 MATCH key* COUNT 1000000')->[1] }, $items, 'and lists every key');
like($slow->pipeline('MULTI', 'KEYS *', 'EXEC')->[2][0], qr/^-ERR KEYS cannot be part of a transaction/, 'within EXEC it could not, and is refused');

$slow->call('SET', 'large', 'x' x 500_000);
is_overtaken('a pipeline of large values', ('APPEND large x') x 20);
$slow->call(qw(DEL large));

$admin->query(q{SELECT count(pm_set('brief' || n, 'v'::bytea, '1 ms', 'cache')) FROM generate_series(1, 20000) n; SELECT pg_sleep(0.05)});
cmp_ok(is_overtaken('DBSIZE with many expired items', 'DBSIZE'), '<=', $items + 1, 'and leaves them out');

$_->call(qw(SELECT 1)) for $slow, $quick;
$slow->call('MSET', map { ('a' x 4000 . $_ => 1) } 1 .. 200);
my $costly = [ 'KEYS', '*' . 'a' x 2000 . 'b' ];
is_deeply(is_overtaken('a costly pattern', $costly), [], 'and matches nothing');
is_deeply($slow->call('KEYS', 'a*' x 1000 . 'b'), [], 'many stars do not take for ever');

note 'many heavy clients';
$slow->call('SET', 'large', 'x' x 900_000);
$slow->call('RPUSH', 'long', ('x' x 900) x 900);
for my $read ([qw(GET large)], [qw(GETEX large)], [qw(LRANGE long 0 -1)])
{
	my @heavy = map { login($node) } 1 .. 100;
	my $newcomer;

	$_->pipeline('SELECT 1', 'DEL turns') for @heavy;
	while_stopped(
		$worker,
		sub {
			$_->send_bytes((RespClient::encode(@$read) . RespClient::encode(qw(INCR turns))) x 20) for @heavy;
			$newcomer = stranger($node);
			$newcomer->send_bytes(join '', map { RespClient::encode(split ' ') } 'AUTH secret', 'INFO memory');
		});
	$newcomer->reply;
	cmp_ok(($newcomer->reply =~ /^mem_clients_normal:(\d+)/m)[0], '<', 20 * 900_000, "a light client is served before most have a reply to @$read");
	if ($read->[0] eq 'GET')
	{
		poll('all have had two turns', sub { $quick->call(qw(INCRBY turns 0)) >= 100 });
		$quick->call('PING') for 1 .. 500;
		cmp_ok($quick->call(qw(GET turns)), '<=', 300, 'for those that do not read, few replies are made') if $^O eq 'linux';
	}
	is_deeply($heavy[-1]->reply, $quick->call(@$read), 'and the last gets its own');
	@heavy = ();
	poll('they have left', sub { $quick->info('connected_clients') == 3 });
}

# It would take minutes.
my $replies = $slow->pipeline('MULTI', 'SET early 1', ($costly) x 10_000, 'SET late 1', 'EXEC')->[-1];
is_deeply([ $replies->[0], $replies->[-1] =~ /^-ERR the transaction has run out of time/ ], [ 'OK', 1 ], 'an EXEC comes to an end');
$_->call(qw(SELECT 0)) for $slow, $quick;

note 'a race with SQL';
my ($handle) = mmap_file_of($node, 16) =~ /(\d+)$/;
$slow->call('SET', 'contested', 'x' x 600_000);
$slow->call('PING');
my $holder = session($node);
$holder->query("BEGIN; SELECT hold_shard($handle, 1, 0, true)");
while_stopped($worker, sub { $slow->start(qw(APPEND contested y)); $quick->start(qw(STRLEN contested)) });
wait_for_wait($node, $worker, 'LWLock');
while_stopped($worker, sub { $holder->query('ROLLBACK'); $admin->query(q{SELECT pm_set('contested', 'SQL'::bytea, map => 'cache')}) });
$holder->quit;
isnt($quick->reply, 4, 'a command that has lost to a writer gives way before it tries again');
is_deeply([ $slow->reply, $slow->call(qw(GETDEL contested)) ], [ 4, 'SQLy' ], 'and is then done once');

note 'DDL';
$admin->query(q{BEGIN; ALTER FOREIGN TABLE cache OPTIONS (ADD ttl '1 hour')});
is_deeply($quick->pipeline('SET k 1', 'TTL k'), [ 'OK', -1 ], 'a map that DDL has locked is served as it was');
sql($node, 'ALTER ROLE app CONNECTION LIMIT 999');
reconfigure($node, max_clients => 9999);
is($quick->call(qw(GET k)), 1, 'even after an invalidation and a reload');
$admin->query('ROLLBACK');

$admin->query(q{
	DROP FOREIGN TABLE words;
	CREATE FOREIGN TABLE words (key text, value text) SERVER partmap OPTIONS (size '1MB');
	GRANT ALL ON words TO app});
$slow->pipeline('SELECT 1', 'GET k');
$admin->query(q{BEGIN; ALTER FOREIGN TABLE words OPTIONS (ADD ttl '1 hour')});
$slow->start(qw(SET k 1));
wait_until($node, q{SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'partmap resp preparer' AND wait_event_type = 'Lock'});
is($quick->call(qw(GET k)), 1, "a write that waits for a locked map's memory holds up nobody");
$admin->query('COMMIT');
is($slow->reply, 'OK', 'and is then done');

note 'a resize';
$admin->query(q{ALTER FOREIGN TABLE cache OPTIONS (SET size '24MB', SET shards '5')});
my ($increments, $lost) = (0, 0);
poll(
	'the map has its new size',
	sub {
		$lost += grep { !defined } @{ $quick->pipeline(map { ('INCR n', 'GET key' . (1 + int rand $items)) } 1 .. 50) };
		$increments += 50;
		return $admin->query(q{SELECT array_agg(size_bytes >> 20) FROM pm_memory WHERE relid = 'cache'::regclass}) eq '{24}';
	});
is_deeply([ $lost, $quick->call(qw(GET n)) ], [ 0, $increments ], 'a map that only this protocol uses is resized, and loses nothing');

for my $evict (qw(false true))
{
	$admin->query(qq{
		DROP FOREIGN TABLE words;
		CREATE FOREIGN TABLE words (key text, value text) SERVER partmap OPTIONS (size '1MB', shards '1', evict '$evict');
		GRANT ALL ON words TO app});
	$slow->call(qw(SET k 1));
	$admin->query(q{ALTER FOREIGN TABLE words OPTIONS (SET size '8MB')});
	is(grep({ $_ eq 'OK' } @{ $slow->pipeline((map { [ 'SET', $_, 'x' x 10_000 ] } 1 .. 200), [ 'SET', 'large', 'x' x 900_000 ]) }),
		201, "with evict '$evict', writes that need the new room wait for it");
	is($slow->call('DBSIZE'), 202, 'and push nothing out');
}

note 'an idle worker';

# An invalidation can put it in a transaction at any moment, which also absorbs a cancel.
ok( $node->poll_query_until('postgres', qq{
		SELECT backend_xmin IS NULL AND xact_start IS NULL AND NOT EXISTS (SELECT FROM pg_locks WHERE pid = $worker)
		FROM pg_stat_activity WHERE pid = $worker}),
	'holds no snapshot and no lock');
poll('it is cancelled', sub {
		$admin->query("SELECT pg_cancel_backend($worker), pg_sleep(0.02)");
		return slurp_file($node->logfile) =~ /ERROR:  canceling statement due to user request/;
	});
is($quick->info('process_id'), $worker, 'an error does not end it');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
