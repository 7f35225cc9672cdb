# A bad script costs its own command an error, and its interpreter has nothing of the server's.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'looks at processes through /proc' if $^O ne 'linux';

my $node = resp_node('main', q{partmap.resp_roles = 'app, other'}, q{partmap.resp_buffer_memory = '32MB'});
need_lua($node);
sql($node, q{CREATE ROLE other LOGIN PASSWORD 'secret'});
my $client = login($node);
my ($worker) = resp_pids($node, 'worker');

sub state_of
{
	my ($pid) = @_;

	return (eval { slurp_file("/proc/$pid/stat") } // '') =~ /\) (\S) (\d+)/ ? ($1, $2) : ('gone', 0);
}

# The living children of a worker.
sub interpreters
{
	my ($parent) = @_;

	return grep { my ($state, $ppid) = state_of($_); $ppid == $parent && $state ne 'Z' } map { m{(\d+)} } glob '/proc/[0-9]*';
}

sub goes_on
{
	my ($name) = @_;

	return is($client->call('EVAL', q{return redis.call('get', 'kept')}, 0), 'safe', "the next script runs after $name");
}

# Starts a script that never ends, and returns once it runs.
sub start_endless
{
	my ($on, $connection, $loop) = @_;

	sql($on, q{SELECT pm_delete('begun', 'cache')});
	$connection->start('EVAL', "redis.call('set', 'begun', 1) $loop", 0);
	wait_until($on, q{SELECT pm_has('begun', 'cache')});
	return;
}

# Each of these takes five seconds, so they run meanwhile, on workers of their own.
my @endless = (
	q{while true do pcall(function() while true do redis.call('ping') end end) end},
	q{return ('a'):rep(500):find(('.-'):rep(20) .. 'b')},
	$ENV{PARTMAP_FULL} ? ('while true do end', 'while true do pcall(function() while true do end end) end') : ());
my $slow = resp_node('slow', 'partmap.resp_workers = ' . @endless, 'max_worker_processes = 12');
my @waiting = login_on_each_worker($slow, scalar @endless);

# Scripts that only read can run side by side.
$_->call('GET', 'x') for @waiting;
$waiting[$_]->start('EVAL_RO', $endless[$_], 0) for 0 .. $#endless;

$client->call('SET', 'kept', 'safe');
goes_on('the start');
my ($pid) = interpreters($worker);
my $status = slurp_file("/proc/$pid/status");

like(readlink "/proc/$pid/exe", qr{/partmap-lua$}, 'the interpreter is a program of its own');
like($status, qr/^NoNewPrivs:\s+1$ .* ^Seccomp:\s+2$/msx, 'the kernel filters its system calls');
is_deeply([ map { readlink =~ s/:.*//r } glob "/proc/$pid/fd/*" ], [qw(pipe pipe)], 'its only files are two pipes');
is_deeply([ slurp_file("/proc/$pid/maps") =~ /^\S+ ...s \S+ \S+ \S+ +(\S+)/mg ], ['/memfd:partmap-lua'], 'it shares no memory but its mailbox');
unlike(slurp_file("/proc/$pid/maps"), qr{/postgres$|partmap\.so}m, 'it has none of the server\'s code');
is(slurp_file("/proc/$pid/environ"), '', 'it has no environment');
is(readlink "/proc/$pid/cwd", '/', 'it is not in the data directory');
like(slurp_file("/proc/$pid/limits"), qr/^Max $_ +0 +0 /m, "its limit on $_ is 0") for 'open files', 'processes', 'core file size';

login($node, 'other')->call('EVAL', 'return 1', 0);
is(scalar interpreters($worker), 2, 'another role gets another interpreter');

my $no_memory = qr/^-OOM the script needs over 128 MB/;
my $no_buffer = qr/^-OOM the script has passed more data than partmap.resp_buffer_memory/;
for my $case (
	[ 'endless allocation', q{local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e5) .. i end}, $no_memory ],
	[ 'allocation under pcall', q{local s = 'x' while true do pcall(function() s = s .. s end) end}, $no_memory ],
	[ 'a result that doubles at each level', q{local t = ('x'):rep(1000) for i = 1, 60 do t = {t, t} end return t}, $no_memory ],
	[ 'allocation in cjson', q{local t = ('x'):rep(1e6) for i = 1, 60 do t = {t, t} end return cjson.encode(t)}, qr/^-(?:OOM|ERR)/ ],
	[ 'a result too large', q{return ('x'):rep(2e7)}, $no_buffer ],
	[ 'a command too large', q{return redis.call('set', 'kept', ('x'):rep(2e7))}, $no_buffer ],
	[ 'deep recursion', 'local function f() return 1 + f() end return f()', qr/^-ERR .*stack overflow/ ],
	[ 'recursion through C', q{local function f() ('a'):gsub('a', f) end f()}, qr/^-ERR .*C stack overflow/ ],
	[ 'recursion in a pattern', q{return ('a'):rep(1e6):find(('a?'):rep(1e6))}, qr/^-ERR .*(?:has died|too complex)/ ],
	[ 'deep nesting in the source', 'return ' . '{' x 1e5, qr/^-ERR Error compiling/ ],
	[ 'an error in the error', q{error(setmetatable({}, {__index = function(t, k) return t[k] end}))}, qr/^-ERR / ])
{
	my ($name, $script, $error) = @$case;

	like($client->call('EVAL', $script, 0), $error, "$name gets an error");
	goes_on($name);
}

my $reply = $client->call('EVAL', 'local t = {} t[1] = t return t', 0);
$reply = $reply->[0] while ref $reply;
is($reply, '-ERR reached lua stack limit', 'a table that holds itself ends in an error');

$client->call('SET', 'large', 'x' x 100_000);
like($client->call('EVAL', q{local keys = {} for i = 1, 200 do keys[i] = 'large' end return redis.pcall('mget', unpack(keys))}, 0),
	qr/^-OOM the command was run, but its reply exceeds/, 'a reply too large for a script is an error within it');

start_endless($node, $client, 'while true do end');
kill 'KILL', interpreters($worker);
like($client->reply, qr/^-ERR the Lua interpreter has died/, 'a script whose interpreter is killed gets an error');
goes_on('a kill');

kill 'KILL', interpreters($worker);
poll('the interpreter is dead', sub { !interpreters($worker) });
goes_on('a kill between scripts');
is_deeply([ resp_pids($node, 'worker') ], [$worker], 'the worker has lived through it all');

for my $i (0 .. $#endless)
{
	is($waiting[$i]->reply, '-ERR the script has run out of time, and was stopped', "it is stopped: $endless[$i]");
}
is($_->call('EVAL', 'return 1', 0), 1, 'the next script runs after one that was stopped') for @waiting;
$slow->stop;

for my $case ([ 'pm_resp_stop()' => sub { sql($node, 'SELECT pm_resp_stop()') } ], [ 'a shutdown' => sub { $node->stop('fast') } ])
{
	my ($name, $stop) = @$case;

	sql($node, 'SELECT pm_resp_start()');
	start_endless($node, $client = login($node), 'while true do end');
	my @left = interpreters(resp_pids($node, 'worker'));
	my $log_size = -s $node->logfile;

	$stop->();
	unlike(slurp_file($node->logfile, $log_size), qr/run out of time/, "a script does not hold up $name");
	is_deeply([ map { (state_of($_))[0] } @left ], [ ('gone') x (@left || 1) ], 'and no interpreter is left');
}
never_crashed($_) for $node, $slow;

done_testing();
