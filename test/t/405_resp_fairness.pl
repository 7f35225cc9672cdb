# No client of the Redis protocol holds up the others.  The tests go by order, and never by time.
use strict;
use warnings;
use POSIX ();
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node('main', q{partmap.resp_roles = 'app, late'});
my ($worker) = resp_pids($node, 'worker');
my ($supervisor) = resp_pids($node, 'supervisor');
my $admin = session($node);
my ($slow, $quick) = map { login($node) } 1, 2;
my $items = 120_000;

$admin->query(qq{
	CREATE ROLE late LOGIN PASSWORD 'secret';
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
$slow->call('MSET', map { ('a' x 1000 . $_ => 1) } 1 .. 5);
is_deeply(is_overtaken('a costly pattern', [ 'KEYS', '*' . 'a' x 500 . 'b' ]), [], 'and matches nothing');
is_deeply($slow->call('KEYS', 'a*' x 1000 . 'b'), [], 'many stars do not take for ever');
my $replies = $slow->pipeline('MULTI', 'SET early 1', ([ 'KEYS', '*' . 'a' x 500 . 'b' ]) x 20_000, 'SET late 1', 'EXEC')->[-1];
is_deeply([ $replies->[0], $replies->[-1] =~ /^-ERR the transaction has run out of time/ ], [ 'OK', 1 ], 'nor does an EXEC');
$_->call(qw(SELECT 0)) for $slow, $quick;

note 'passwords';
my (@guessers, $newcomer);
my $flood = POSIX::sysconf(POSIX::_SC_OPEN_MAX) > 1500 ? 1010 : 0;
while_stopped(
	$supervisor,
	sub {
		@guessers = map { stranger($node) } 1 .. 10;
		$_->send_bytes(RespClient::encode(qw(AUTH app guess)) x 5) for @guessers;
		is($quick->call(qw(GET key1)), 'v', 'clients are served while passwords wait to be checked');
		is(login($node)->call('PING'), 'PONG', 'and a password that has worked before does not wait');
		ok(!grep({ $_->has_input } @guessers), 'the wrong ones do');

		$newcomer = stranger($node);
		$newcomer->start(qw(AUTH late secret));
		$quick->call('PING') for 1 .. 3;
	});
is($newcomer->reply, 'OK', "another role's first login gets its turn");
is(grep({ $_->reply =~ /^-WRONGPASS/ } (@guessers) x 5), 50, 'and every guess its refusal');

SKIP:
{
	skip 'too few files can be opened', 3 if !$flood;

	# It has logged in, so it has no time limit, and its next wrong password is a retry.
	my $retrier = login($node);
	$retrier->call(qw(AUTH app guess));
	while_stopped(
		$supervisor,
		sub {
			@guessers = map { stranger($node) } 1 .. $flood;
			$_->start(qw(AUTH app guess)) for @guessers;
			poll('some are answered', sub { grep { $_->has_input } @guessers });
			like((grep { $_->has_input } @guessers)[0]->reply, qr/^-TRYAGAIN /, 'no more than a thousand wait');

			$retrier->start(qw(AUTH app guess));
			$quick->call('PING') for 1 .. 10;
			ok(!$retrier->has_input, 'retries have a queue of their own');
		});
	ok(wait_for_log($node, qr/authentication was given up for \d+ attempts/), 'and the rest are logged');
}

note 'DDL';
$admin->query(q{BEGIN; ALTER FOREIGN TABLE cache OPTIONS (ADD ttl '1 hour')});
is_deeply($quick->pipeline('SET k 1', 'TTL k'), [ 'OK', -1 ], 'a map that DDL has locked is served as it was');
sql($node, 'ALTER ROLE app CONNECTION LIMIT 9');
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
$admin->query(q{ALTER FOREIGN TABLE cache OPTIONS (SET size '24MB', ADD shards '5')});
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
		CREATE FOREIGN TABLE words (key text, value text) SERVER partmap OPTIONS (size '1MB', evict '$evict');
		GRANT ALL ON words TO app});
	$slow->call(qw(SET k 1));
	$admin->query(q{ALTER FOREIGN TABLE words OPTIONS (SET size '8MB')});
	is(grep({ $_ eq 'OK' } @{ $slow->pipeline((map { [ 'SET', $_, 'x' x 10_000 ] } 1 .. 200), [ 'SET', 'large', 'x' x 900_000 ]) }),
		201, "with evict '$evict', writes that need the new room wait for it");
	is($slow->call('DBSIZE'), 202, 'and push nothing out');
}

note 'an idle worker';
wait_until($node, "SELECT backend_xmin IS NULL AND xact_start IS NULL FROM pg_stat_activity WHERE pid = $worker");
is($admin->query("SELECT count(*) FROM pg_locks WHERE pid = $worker"), 0, 'holds no snapshot and no lock');
$admin->query("SELECT pg_cancel_backend($worker)");
wait_for_log($node, qr/ERROR:  canceling statement due to user request/);
is($quick->info('process_id'), $worker, 'an error does not end it');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
