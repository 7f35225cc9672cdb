# Pub/sub among several workers: privileges, order, limits, and subscribers that do not read.
use strict;
use warnings;
use List::Util qw(sum);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = resp_node('main', q{partmap.resp_roles = 'app, reader, writer, other'},
	'partmap.resp_workers = 2', q{partmap.resp_buffer_memory = '16MB'});
need_test_faults($node);
my $admin = session($node);
my @publishers = login_on_each_worker($node, 2);
my $publisher = $publishers[0];

$admin->query(join('', map { "CREATE ROLE $_ LOGIN PASSWORD 'secret';" } qw(reader writer other))
	  . 'GRANT SELECT ON cache TO reader; GRANT INSERT ON cache TO writer; GRANT ALL ON words TO other');

# The texts of the messages that a subscriber has been sent so far.
sub received
{
	my ($client) = @_;
	my @texts;

	$client->start('PING');
	while (ref(my $reply = $client->reply))
	{
		last if $reply->[0] eq 'pong';
		push @texts, $reply->[-1];
	}
	return "@texts";
}

sub subscribers_on_each_worker
{
	my @command = @_;
	my @clients = login_on_each_worker($node, 2);

	$_->call(@command) for @clients;
	return @clients;
}

sub wait_for_no_subscriber
{
	return poll('none is left', sub { $publisher->info('pubsub_channels') + $publisher->info('pubsub_patterns') == 0 });
}

note 'privileges';
my ($reader, $writer, $other, $app) = map { login($node, $_) } qw(reader writer other app);
is_deeply($_->call(qw(SUBSCRIBE news)), [ 'subscribe', 'news', 1 ], 'any role can subscribe') for $reader, $writer, $other, $app;
is(login($node, 'writer')->call(qw(PUBLISH news first)), 2, 'INSERT is enough to publish');
is_deeply(login($node, 'other')->pipeline('SELECT 1', 'PUBLISH news second'), [ 'OK', 2 ], 'on the selected map');
is_deeply([ map { received($_) } $reader, $writer, $other, $app ], [ 'first', '', 'second', 'first second' ], 'and only who has SELECT on that receives');
is($admin->query('SELECT count(*) FROM pm_memory'), 0, 'no map needs memory for it');

like(login($node, $_)->call(qw(PUBLISH news x)), qr/^-NOPERM .* it needs INSERT/, "$_ cannot publish on the first map") for qw(reader other);
like(login($node, 'reader')->pipeline('MULTI', 'PUBLISH news x', 'EXEC')->[2], qr/^-EXECABORT/, 'nor within MULTI');
like(login($node)->pipeline('SELECT 5', 'PUBLISH news x')->[1], qr/^-ERR .*partmap.resp_maps/, 'nor anybody on a database that is not served');
is(stranger($node)->call(qw(SUBSCRIBE news)), '-NOAUTH Authentication required.', 'a stranger cannot subscribe');

$admin->query('REVOKE SELECT ON cache FROM reader; GRANT SELECT ON cache TO other');
is($publisher->call(qw(PUBLISH news third)), 2, 'a REVOKE and a GRANT');
is_deeply([ map { received($_) } $reader, $other, $app ], [ '', 'third', 'third' ], 'hold from the next message');
$admin->query('GRANT SELECT ON cache TO reader; REVOKE SELECT ON cache FROM other');

my $changer = login($node);
$changer->pipeline('HELLO 3', 'PSUBSCRIBE n*', 'AUTH writer secret');
$publisher->call(qw(PUBLISH news fourth));
is(received($changer), '', 'a subscriber that logs in again has the privileges of its new role');

$reader->start(qw(SUBSCRIBE private));
received($reader);
is_deeply([ sort @{ $publisher->call(qw(PUBSUB CHANNELS)) } ], [qw(news private)], 'PUBSUB shows the subscribers of a map that the role uses');
is_deeply(login($node, 'other')->pipeline('PUBSUB CHANNELS', 'PUBSUB NUMSUB news private', 'PUBSUB NUMPAT'),
	[ ['news'], [ 'news', 2, 'private', 0 ], 0 ], 'and no others');
$_ = undef for $reader, $writer, $other, $app, $changer;
wait_for_no_subscriber();

note 'without shared memory';
my ($listener, $unlucky) = map { login($node) } 1, 2;
my $hog = session($node);
$listener->call(qw(SUBSCRIBE a));
$hog->query('BEGIN; SELECT take_dsm_slots()');
like("@{ $unlucky->pipeline('PING', [ 'PUBLISH', 'a', 'x' x 2_000_000 ]) }", qr/^PONG -OOM .*shared memory/, 'a large message is refused');
is($unlucky->reply, '(closed)', 'which costs its publisher the connection');
is($publisher->call(qw(PUBLISH a small)), 1, 'a small one is not');
is(received($listener), 'small', 'and only that arrives');
$hog->quit;
$listener = undef;
wait_for_no_subscriber();

note 'a transaction that a full map stops';
$admin->query(q{ALTER FOREIGN TABLE words OPTIONS (SET size '1MB', ADD shards '1', ADD evict 'false')});
my $filler = login($node);
my $too_much = [ 'SET', 'more', 'x' x 400_000 ];
$listener = login($node);
$listener->call(qw(SUBSCRIBE a));
like($filler->pipeline('SELECT 1', map { [ 'SET', $_, 'x' x 100_000 ] } 1 .. 12)->[-1], qr/^-OOM/, 'the map is full');
like($filler->pipeline('MULTI', 'PUBLISH a undone', $too_much, 'EXEC')->[-1], qr/^-EXECABORT/, 'one is taken back');
$filler->call('EVAL', q{redis.call('PUBLISH', 'a', 'undone') redis.call('SET', 'more', ARGV[1])}, 0, $too_much->[2]);
is_deeply($filler->pipeline('MULTI', 'PUBLISH a one', 'SET k 1', 'PUBLISH a two', 'EXEC')->[-1], [ 1, 'OK', 1 ], 'another stands');
is(received($listener), 'one two', 'and only its messages are sent');
like($filler->pipeline('MULTI', 'PUBLISH a three', 'SUBSCRIBE a', $too_much, 'EXEC')->[-1][2], qr/^-OOM/, 'one that subscribes stands too');
is_deeply([ map { received($_) } $listener, $filler ], [ 'three', '' ], 'with its messages in their place');
$_ = undef for $listener, $filler;
wait_for_no_subscriber();

note 'order';
my @subscribers = (subscribers_on_each_worker(qw(SUBSCRIBE a)), subscribers_on_each_worker(qw(PSUBSCRIBE [ab])));
$publishers[0]->call(qw(PUBLISH a unasked));
is($_->reply->[-1], 'unasked', 'a subscriber on any worker gets a message without asking') for @subscribers;

my $rounds = $ENV{PARTMAP_FULL} ? 2000 : 100;
my $finish = in_parallel(
	map {
		my ($client, $name) = ($publishers[$_], (qw(x y))[$_]);
		sub {
			sum map { ($_->[0], @{ $_->[-1] }) }
			  map { $client->pipeline("PUBLISH a $name$_", 'MULTI', "PUBLISH a ($name", "PUBLISH a $name)", 'EXEC') } 1 .. $rounds;
		}
	} 0, 1);
is(sum($finish->()), 4 * 6 * $rounds, 'two workers publish at once, and each message is counted for each subscriber');
my @heard = map { received($_) } @subscribers;
is(grep({ $_ eq $heard[0] } @heard), 4, 'all get them in one order');
is(join(' ', $heard[0] =~ /$_(\d+)/g), "@{[ 1 .. $rounds ]}", "which is that of the publisher $_") for qw(x y);
is(scalar(() = $heard[0] =~ /\(x x\)|\(y y\)/g), 2 * $rounds, 'with none between those of an EXEC');

SKIP:
{
	skip 'scripts are not built', 3 if $publisher->call('EVAL', 'return 1', 0) ne '1';
	is($publisher->call('EVAL', q{return redis.call('PUBLISH', 'b', ARGV[1])}, 0, 'scripted'), 2, 'a script publishes');
	like($publisher->call('EVAL_RO', q{return redis.call('PUBLISH', 'b', 'x')}, 0), qr/^-ERR Write commands/, 'unless it is read-only');
	like($publisher->call('EVAL', q{return redis.call('SUBSCRIBE', 'b')}, 0), qr/^-ERR .* not allowed from script/, 'and cannot subscribe');
}
@subscribers = ();
wait_for_no_subscriber();

note 'a subscription that ends under a stream of messages';
my @leavers = login_on_each_worker($node, 2);
$finish = in_parallel(sub { sum map { @{ $publishers[1]->pipeline(('PUBLISH a x') x 10) } } 1 .. 5 * $rounds });
my ($messages, $strays) = (0, 0);
for my $client ((@leavers) x $rounds)
{
	$strays += $client->call(qw(SUBSCRIBE a))->[0] ne 'subscribe';
	$client->start('UNSUBSCRIBE');
	$messages++ while $client->reply->[0] eq 'message';
}
is_deeply([ $finish->(), $strays ], [ $messages, 0 ], 'gets each that was counted, and none afterwards');

my $client = $leavers[0];
is_deeply($client->pipeline('MULTI', 'SUBSCRIBE a', 'PUBLISH a x', 'UNSUBSCRIBE a', 'EXEC', 'PING')->[-1], 'PONG', 'nor after an EXEC');
is($client->call('PING'), 'PONG', 'where it would pass for a reply');

note 'a subscriber that does not read';
my @deaf = subscribers_on_each_worker(qw(SUBSCRIBE loud));
my @keen = subscribers_on_each_worker(qw(SUBSCRIBE loud));
my $text = 'm' x 200_000;
my ($count, $intact) = (0, 0);
poll(
	'both are closed',
	sub {
		my $receivers = $publishers[ $count++ % 2 ]->call('PUBLISH', 'loud', $text);

		$intact += grep { $_->reply->[2] eq $text } @keen;
		return $receivers == 2;
	});
is($intact, 2 * $count, 'is closed, while the others get every message');
cmp_ok($count, '>', 10, 'but not for a short lag');
like(slurp_file($node->logfile), qr/it is a subscriber, and has fallen too far behind/, 'the log says why');

my $behind = login($node);
$behind->call(qw(SUBSCRIBE backlog));
$publisher->call('PUBLISH', 'backlog', $_ . 'm' x 100_000) for 1 .. 15;
is(join(' ', received($behind) =~ /(\d+)m/g), "@{[ 1 .. 15 ]}", 'one that catches up gets all, before its next reply');

note 'limits';
my @crowd = map { login($node) } 1 .. 30;
$_->call(qw(SUBSCRIBE large)) for @crowd;
$text = 'L' x 1_800_000;
is($publisher->call('PUBLISH', 'large', $text), 30, 'a message whose copies would not fit in the buffers');
$_->has_input($PostgreSQL::Test::Utils::timeout_default) && $_->start('PING') for @crowd;
is(grep({ $_->reply->[2] eq $text && $_->reply->[0] eq 'pong' } @crowd), 30, 'reaches all, with no reply in its midst');
@crowd = ();
$text = 'L' x 4_000_000;
is($publisher->call('PUBLISH', 'loud', $text), 2, 'a message can be as large as a request');
is(grep({ $_->reply->[2] eq $text } @keen), 2, 'on any worker');

like($client->call(@$_), qr/^-ERR channel or pattern exceeds/, "$_->[0] refuses a name of over 4 kB")
  for [ 'SUBSCRIBE', 'a', 'n' x 4097 ], [ 'PSUBSCRIBE', 'n' x 4097 ], [ 'PUBLISH', 'n' x 4097, 1 ], [ 'PUBSUB', 'CHANNELS', 'n' x 4097 ];
is($client->call('PING'), 'PONG', 'and subscribes to nothing');

my $replies = $client->pipeline(map { [ 'SUBSCRIBE', $_ . 'n' x 4000 ] } 1 .. 300);
$replies = $client->pipeline(map { [ 'SUBSCRIBE', "$_-" . 'n' x 4000 ] } 301 * $_ .. 301 * $_ + 299) for 1 .. 3;
like($replies->[-1], qr/^-OOM no room to subscribe/, "a connection's subscriptions are limited");
is($publisher->call('PUBLISH', '1' . 'n' x 4000, 'kept'), 1, 'and the earlier ones stay');
is(received($client), 'kept', 'in force');
$_ = undef for $client, $behind, @leavers, @keen, @deaf;
wait_for_no_subscriber();
poll('no buffer is left', sub { sum(map { $_->info('mem_clients_normal') } @publishers) == 0 });

note 'a worker that stands still, and one that ends';
my %by_pid = map { ($_->info('process_id') => $_) } login_on_each_worker($node, 2);
my $far_pid = $publishers[1]->info('process_id');
my ($near, $far) = @by_pid{ $publisher->info('process_id'), $far_pid };
$far->call(qw(SUBSCRIBE far));

# A worker that is stopped while it closes a client could hold a lock.
poll('the others have left', sub { $near->info('connected_clients') == 4 });
$text = 'f' x 1_500_000;
while_stopped(
	$far_pid,
	sub {
		is($publisher->call('PUBLISH', 'far', $text), 1, 'it can be sent a message') for 1 .. 3;
		$publisher->start(qw(PUBLISH far waited));
		is($near->call(qw(PUBLISH elsewhere x)), 0, 'others go on');
		ok(!$publisher->has_input, 'while a publisher waits for it to take those that it has');
	});
like($publisher->reply, qr/^[01]$/, 'and is then answered');

($far) = grep { $_->info('process_id') == $far_pid } login_on_each_worker($node, 2);
$far->pipeline('CLIENT SETNAME doomed', 'SUBSCRIBE far');
$admin->query("SELECT pg_terminate_backend($far_pid)");
is($far->reply, '(closed)', 'a worker that is terminated');
wait_for_no_subscriber();
poll('its clients leave the list', sub { $publisher->call(qw(CLIENT LIST)) !~ /doomed/ });
@subscribers = subscribers_on_each_worker(qw(SUBSCRIBE far));
is($publisher->call(qw(PUBLISH far again)), 2, 'leaves no subscriber behind');
is($_->reply->[2], 'again', 'and its successor is reached') for @subscribers;

note 'CLIENT LIST';
my @own = map { login($node, 'other') } 1 .. 12;
my @ids = map { $_->call(qw(CLIENT ID)) } @own;
$own[1]->pipeline('CLIENT SETNAME one', 'SELECT 1', 'SUBSCRIBE a', 'PSUBSCRIBE b', 'PSUBSCRIBE c');
$own[2]->pipeline('HELLO 3', 'MULTI', 'PING');
my %lines;
poll('it shows the last commands', sub {
		%lines = map { /^id=(\d+) / ? ($1 => $_) : () } split /\n/, $own[0]->call(qw(CLIENT LIST));
		return $lines{ $ids[1] } =~ /psub=2/ && $lines{ $ids[2] } =~ /multi=1/;
	});
is_deeply([ sort keys %lines ], [ sort @ids ], "has the role's connections on all workers, and no others");
my $port = $own[1]->{socket}->sockport;
like($lines{ $ids[1] }, qr/ addr=127.0.0.1:$port name=one age=\d+ idle=\d+ flags=P db=1 sub=1 psub=2 multi=-1 .*user=other resp=2$/, 'a subscriber');
like($lines{ $ids[2] }, qr/ flags=x db=0 sub=0 psub=0 multi=1 .* resp=3$/, 'a transaction');
is_deeply([ $own[0]->call(qw(CLIENT LIST TYPE pubsub)) =~ /^id=(\d+)/mg ], [ $ids[1] ], 'it can be filtered by type');
is_deeply([ $own[0]->call(qw(CLIENT LIST ID), $ids[3], $publisher->call(qw(CLIENT ID))) =~ /^id=(\d+)/mg ], [ $ids[3] ], 'and by id');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
