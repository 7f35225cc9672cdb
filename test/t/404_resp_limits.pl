# Past a limit, a client of the Redis protocol gets an error or is closed, and the others go on.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Socket qw(SOL_SOCKET SO_RCVBUF);
use Test::More;
use Time::HiRes qw(sleep);

# By default glibc keeps some of the large blocks that are freed, as many as their order happens to leave.
local $ENV{MALLOC_MMAP_THRESHOLD_} = 128 << 10;

my $message_limit = 4 << 20;
my $node = resp_node('main', q{partmap.resp_buffer_memory = '16MB'}, 'partmap.resp_max_clients = 40');
my ($worker) = resp_pids($node, 'worker');
my $bystander = login($node);
my $value = 'v' x 500_000;

$bystander->call('SET', 'big', $value);
my $memory_at_start = backend_memory($worker);

sub buffered
{
	return $bystander->info('mem_clients_normal');
}

# Asserts that these bytes get this protocol error, or no reply, and then the end of the connection.
sub is_closed_for
{
	my ($client, $bytes, $error, $name) = @_;
	my @expected = ($error ? "-ERR Protocol error: $error" : (), '(closed)');

	$client->send_bytes($bytes);
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply([ map { $client->reply } @expected ], \@expected, $name);
}

# These take ten seconds to be closed, or not, in which the rest is tested.  They have a server of their
# own, where nothing else can close them or take their memory.
my $patient = resp_node('patient');
my $watcher = login($patient);
my $silent = stranger($patient);
my ($slow, $deaf) = map { login($patient) } 1, 2;

$watcher->call('SET', 'big', $value);
$deaf->send_bytes(RespClient::encode(qw(GET big)) x 2000);
poll('its replies are backed up', sub { $watcher->info('mem_clients_normal') > 0 });
cmp_ok($watcher->info('mem_clients_normal'), '<', $message_limit, 'a gigabyte of replies that nobody reads is not made');

# Its one early read makes room in its socket, but so little that the poller does not tell the worker.
my $finish_slow = in_parallel(
	sub {
		setsockopt($slow->{socket}, SOL_SOCKET, SO_RCVBUF, 1 << 15);
		$slow->send_bytes(RespClient::encode(qw(GET big)) x 20);
		sleep 3;
		sysread($slow->{socket}, $slow->{input}, 4096, length $slow->{input}) or die $! while length $slow->{input} < 100_000;
		sleep 7.7;
		return scalar grep { $slow->reply eq $value } 1 .. 20;
	});

note 'requests';
is_closed_for(stranger($node), "*11\r\n", 'unauthenticated multibulk length', 'before a login, ten arguments');
is_closed_for(stranger($node), "*1\r\n\$16384\r\n", 'unauthenticated bulk length', 'and 16 kB');
is_closed_for(stranger($node), "*2\r\n\$9000\r\n" . 'x' x 9000 . "\r\n\$9000\r\n", 'unauthenticated bulk length', 'in all');
is_closed_for(stranger($node), 'x' x 16384, 'too big inline request', 'inline too');
is_deeply(stranger($node)->pipeline('AUTH secret', [ 'SET', 'big', $value ]), [qw(OK OK)], 'a pipeline may go on past its AUTH');

is_closed_for(login($node), "*2\r\n\$4\r\nECHO\r\n\$$message_limit\r\n", 'invalid bulk length', 'a request is at most a quarter of the buffers');
is(length login($node)->call('ECHO', 'x' x ($message_limit - 100)), $message_limit - 100, 'and may be that');
is_closed_for(login($node), "*262145\r\n", 'invalid multibulk length', 'its arguments are limited');
is(login($node)->call('EXISTS', ('big') x 262_143), 262_143, 'and may reach the limit');
is_closed_for(login($node), 'x' x 65536, 'too big inline request', 'an inline request is at most 64 kB');
is_closed_for(login($node), "*1\r\n\$4\r\nPINGxx", 'expected CRLF after a bulk string', 'a wrong length is noticed');
like($bystander->call('KEYS', '?' x 4097), qr/^-ERR pattern exceeds/, 'a pattern is at most 4 kB');
like($bystander->call('CLIENT', 'SETNAME', 'x' x 1025), qr/^-ERR Client names cannot be longer/, 'and a name 1 kB');

is_closed_for(login($node), "$_\r\nSET smuggled 1\r\n", '', "\"$_\" is taken for HTTP")
  for 'GET / HTTP/1.1', 'POST / HTTP/1.0', 'PUT /x HTTP/1.1', 'OPTIONS * HTTP/1.1', 'host:localhost';
is($bystander->call(qw(EXISTS smuggled)), 0, 'and nothing after it runs');

note 'replies and transactions';
my $client = login($node);
like($client->call('MGET', ('big') x 100_000), qr/^-OOM .* its reply exceeds $message_limit bytes/, 'a reply that is too large is an error');
is(@{ $client->call('MGET', ('big') x 8) }, 8, 'and the connection goes on');
like($client->pipeline('MULTI', ('GET big') x 100, 'SET last 1', 'EXEC')->[-1], qr/^-OOM the command was run/, 'so is that of an EXEC');
is($client->call(qw(GET last)), 1, 'which runs to its end');

my $replies = $client->pipeline('MULTI', ([ 'SET', 'queued', $value ]) x 20, 'EXEC');
like($replies->[9], qr/^-OOM the transaction's commands exceed $message_limit bytes/, 'a transaction that is too large gets an error');
like($replies->[-1], qr/^-EXECABORT/, 'and is discarded');
is($client->call(qw(EXISTS queued)), 0, 'as a whole');
like($client->pipeline('MULTI', 'AUTH secret', 'DISCARD')->[1], qr/^-ERR Command not allowed inside/, 'AUTH cannot be queued');
like($client->pipeline('MULTI', 'HELLO 2 AUTH app secret', 'EXEC')->[2][0], qr/^-ERR Command not allowed inside/, 'nor run by HELLO');

is(grep({ $_ eq $value } @{ $client->pipeline(('GET big') x 100) }), 100, "a pipeline's replies may together be larger");
$client->send_bytes(RespClient::encode(qw(GET big)) x 30 . RespClient::encode('ECHO', 'x' x 1000) x 1500);
$client->stop_sending;
is(grep({ $client->reply ne '(closed)' } 1 .. 1531), 1530, 'a client that writes all, and ends its input, before it reads gets every reply');

note 'time';
is($silent->reply, '(closed)', 'a client that does not log in is closed');
my $deaf_port = $deaf->{socket}->sockport;
ok(wait_for_log($patient, qr/closed the Redis protocol connection from \S+:$deaf_port: it does not read its replies/),
	'and so is one that does not read');
is(($finish_slow->())[0], 20, 'but not one that reads, however little');
$patient->stop;

note 'all buffers together';
my $loiterer = stranger($node);
$loiterer->send_bytes("*2\r\n\$4\r\nAUTH\r\n");
my @hoarders = map { login($node) } 1 .. 20;
$_->send_bytes("*2\r\n\$4\r\nECHO\r\n\$4000000\r\n" . 'x' x 3_000_000) for @hoarders;
poll('most are closed', sub { grep({ $_->has_input } @hoarders) >= 15 });
like(slurp_file($node->logfile), qr/\A(?:(?!is used up).)*is used up, and it had not logged in/s, 'a stranger goes first, however small');
cmp_ok(buffered(), '<=', 16 << 20, 'they stay within the setting');
ok($bystander->call(qw(GET big)) eq $value, 'and a modest client still finds room');
cmp_ok(backend_memory($worker) - $memory_at_start, '<', 32 << 20, "the worker's memory stays flat") if $memory_at_start;
@hoarders = ();
poll('all others have left', sub { $bystander->info('connected_clients') == 1 });
is(buffered(), 0, 'then no buffer is left');

# Lowering the setting leaves the buffers over it, so the next byte that is kept needs room.
sub set_buffer_memory
{
	my ($megabytes) = @_;

	reconfigure($node, buffer_memory => "${megabytes}MB");
	poll('it has reloaded', sub { $bystander->call(qw(CONFIG GET proto-max-bulk-len))->[1] == $megabytes << 18 });
	return;
}
set_buffer_memory(64);
@hoarders = map { login($node) } 1 .. 3;
$_->pipeline('MULTI', [ 'ECHO', 'x' x (6 << 20) ]) for @hoarders;
set_buffer_memory(16);
is_closed_for(stranger($node), "*2\r\n\$4\r\nAUTH\r\n", '', 'with no room left, a client that has not logged in is closed');
is_deeply([ map { $_->call('DISCARD') } @hoarders ], [ ('OK') x 3 ], 'and none that has logged in is closed for it');
@hoarders = ();
poll('all others have left', sub { $bystander->info('connected_clients') == 1 });

note 'clients';
my @clients = map { login($node) } 2 .. 40;
my $extra = stranger($node);
is_deeply([ $extra->reply, $extra->reply ], [ '-ERR max number of clients reached', '(closed)' ], 'one too many is turned away');
is($bystander->info('rejected_connections'), 1, 'and counted');
is(pop(@clients)->pipeline('QUIT', 'PING')->[1], '(closed)', 'QUIT closes');
is(login($node)->call('PING'), 'PONG', 'which makes room');

like($bystander->call(split ' '), qr/^-ERR unknown (sub)?command/, "$_ is an error")
  for 'SWAPDB 0 1', 'CONFIG SET a b', 'CLIENT MAINT_NOTIFICATIONS ON';
is($bystander->info('process_id'), $worker, 'the connection goes on, and it was one worker throughout');
$node->stop;
never_crashed($node);

done_testing();
