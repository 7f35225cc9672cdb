# Scripts get the same replies and errors as from a real Redis, and leave nothing for the next.
use strict;
use warnings;
use Data::Dumper;
use Digest::SHA qw(sha1_hex);
use PartmapDaemon;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use RandomScripts qw(random_script_commands);
use Test::More;

my $program = PartmapDaemon::find_program('redis-server');
my $node = resp_node('main');
need_lua($node);

my $redis_port = PostgreSQL::Test::Cluster::get_free_port();
my $daemon = PartmapDaemon->new([ $program, '--port', $redis_port, qw(--bind 127.0.0.1 --databases 2 --save), '', '--dir', $node->basedir ],
	sub { RespClient->new($redis_port) });
my ($ours, $theirs) = (login($node), RespClient->new($redis_port));

sub shown
{
	my ($value) = @_;

	return Data::Dumper->new([$value])->Useqq(1)->Indent(0)->Terse(1)->Dump;
}

# Runs the commands on both servers, and asserts that no reply differs.
sub same_replies
{
	my ($name, @commands) = @_;
	my @differences;

	for my $command (@commands)
	{
		my @replies = map { $_->start(@$command); shown($_->typed_reply) } $ours, $theirs;

		push @differences, map { substr $_, 0, 1000 } shown($command), "  partmap: $replies[0]", "  Redis:   $replies[1]"
		  if $replies[0] ne $replies[1];
	}
	return ok(!@differences, @commands . " commands: $name") || diag join "\n", splice @differences, 0, 30;
}

# Each line of the text is a script, in which "\n" between two spaces stands for a line end.
sub scripts
{
	my ($text) = @_;

	return map { [ 'EVAL', s/ \\n /\n/gr, 2, qw(a b c) ] } split /\n/, $text;
}

my @conversions = scripts(<<'LUA');
return {1, 2.9, -2.9, 'a', true, false, {2, {}}, nil, 'lost'}
return {KEYS, ARGV, _VERSION, _G, redis.LOG_WARNING, redis.REPL_ALL}
return 1, 2
return
return setmetatable({}, {__index = function() error('not raw') end})
return {{ok = 'a\r\nb'}, {err = 'A b\r\n'}, {err = ''}, {ok = 1}, {double = 1/3}, {double = -1/0}, {big_number = '1\n2'}}
return {{map = {a = {set = {b = 1}}}}, {verbatim_string = {format = 'md', string = 'x'}}, {verbatim_string = {}}}
redis.setresp(3) return {true, false, redis.call('get', 'none') == nil, redis.call('mget', 'none', 'none')}
redis.setresp(3) local v = redis.call('info', 'nothing').verbatim_string return {v.format, v.string}
redis.call('hset', 'h', 'f', 1) redis.call('sadd', 's', 'm') redis.call('zadd', 'z', 0.5, 'm', 1/0, 'n') return redis.pcall('get', 'h')
return {redis.call('hgetall', 'h'), redis.call('smembers', 's'), redis.call('zrange', 'z', 0, -1, 'withscores'), redis.call('lpop', 'l', 1)}
redis.setresp(3) return {redis.call('hgetall', 'h'), redis.call('smembers', 's'), redis.call('zrange', 'z', 0, -1, 'withscores')}
redis.setresp(3) return {redis.call('hgetall', 'h').map.f, redis.call('smembers', 's').set.m, redis.call('zscore', 'z', 'm').double * 4}
return {redis.call('publish', 'news', 'x'), redis.pcall('subscribe', 'news'), redis.pcall('watch', 'k')}
return {redis.call('set', 'n', 2^53 - 1), redis.call('get', 'n'), redis.call('echo', 0.1), redis.call('echo', 1e100)}
redis.call('set', 'long', ('ab'):rep(100000)) return {redis.call('get', 'long'), ('c'):rep(300000)}
local keys = {} for i = 1, 7900 do keys[i] = i end return #redis.call('mget', unpack(keys))
return {redis.error_reply('x'), redis.error_reply('-A b'), redis.error_reply(''), redis.error_reply(), redis.status_reply(1)}
return {redis.sha1hex(''), redis.sha1hex(1), redis.sha1hex({}), redis.replicate_commands(), redis.set_repl(redis.REPL_NONE)}
return {cjson.encode({a = {1, 2.5, 'x/"', cjson.null, {}}}), cjson.decode('[1e3, null, {"a": 1}]'), bit.tohex(bit.bnot(5))}
math.randomseed(7) return {math.random(100), math.random(-5, 5), tostring(math.random())}
return {loadstring('return KEYS[1]')(), (loadstring('return (')), (loadstring(string.dump(function() end)))}
local pieces = {'return ', 4, '2'} return load(function() return table.remove(pieces, 1) end)()
return coroutine.wrap(function() coroutine.yield(redis.call('ping')) end)()
local count = 0 for _ in pairs(math) do count = count + 1 end return {count, rawget(_G, 'x') == nil, type(rawget(_G, 'cjson'))}
return {redis.call('select', 1), redis.call('set', 'there', 'x'), redis.call('dbsize')}
return redis.call('exists', 'there')
#!lua \n return 1
#!lua flags=no-writes,allow-stale \n return {redis.call('get', 'n'), redis.pcall('del', 'n')}
LUA

my @errors = scripts(<<'LUA');
return (
local a = 1 \n local b = a .. nil
error('plain')
error({err = 'MINE own class'})
error(setmetatable({err = 'A b'}, {}))
error()
assert(false, 'why')
local function f() \n return redis.call('incr', 'long') \n end \n local n = f()
return {pcall(redis.call, 'incr', 'long')}
return {xpcall(function() redis.call('nosuch') end, function(e) return e.err end)}
return redis.call()
return redis.pcall('get', {})
return redis.call('get')
return redis.call('select', 99)
return {redis.pcall('multi'), redis.pcall('eval', 'return 1', 0), redis.pcall('script', 'flush'), redis.pcall('auth', 'x')}
return {redis.pcall('client', 'id'), redis.pcall('hello'), redis.pcall('quit'), redis.pcall('config', 'get', 'x')}
return redis.sha1hex()
return redis.setresp(4)
return redis.log(1)
return redis.log('x', 'y')
return redis.log(9, 'y')
return redis.set_repl(9)
return cjson.decode('{')
return math.random(0)
local function f() return 1 + f() end return f()
return undefined
return {pcall(function() return os end)}
return print
return loadfile
return require
return debug
defined = 1
redis = nil
redis.call = nil
string.len = nil
cjson.other = 1
rawset(_G, 'x', 1)
rawset(math, 'x', 1)
table.insert(table, 1)
setmetatable(_G, nil)
getmetatable(_G).__index = {}
#!python \n return 1
#!lua
#!lua a=b \n return 1
#!lua flags=what \n return 1
LUA

my $sha = sha1_hex('return 7');
my @commands = (
	(map { [ split ' ' ] } 'SCRIPT FLUSH', "EVALSHA $sha 0", "SCRIPT EXISTS $sha x"),
	[ qw(SCRIPT LOAD), 'return 7' ], [ qw(SCRIPT LOAD), 'return (' ], [ 'EVAL', '', 0 ],
	[ 'EVAL_RO', "#!lua\nreturn 1", 0 ], [ 'EVAL_RO', q{return redis.call('del', 'n')}, 0 ],
	map { [ split ' ' ] } "SCRIPT EXISTS $sha " . sha1_hex('return ('), "EVALSHA \U$sha\E 0", "EVALSHA_RO $sha 1 k", 'EVALSHA x 0',
	"EVALSHA $sha 1", "EVALSHA $sha -1", "EVALSHA $sha x", "EVALSHA $sha", 'MULTI', "EVALSHA $sha 0", 'SCRIPT FLUSH ASYNC',
	"EVALSHA $sha 0", 'EXEC', 'SCRIPT FLUSH now', 'SCRIPT', 'SCRIPT LOAD', 'SCRIPT EXISTS');

SKIP:
{
	skip 'later releases of Redis reword the errors of scripts', 8 if $theirs->info('redis_version') !~ /^7\.0\./;
	srand($ENV{SEED} // 1);
	for my $version (2, 3)
	{
		$_->call('HELLO', $version) for $ours, $theirs;
		same_replies("conversions in RESP$version", @conversions);
		same_replies("errors in RESP$version", @errors);
		same_replies("the cache in RESP$version", @commands);
		same_replies("random scripts in RESP$version",
			map { random_script_commands(sub { 'k' . int rand 3 }, sub { int rand 9 }) } 1 .. ($ENV{PARTMAP_FULL} ? 50_000 : 2000));
	}
}

# Each of these tries to change what the probe sees.
my $client = login($node);
my $probe = q{return {type(rawget(_G, 'x')), type(rawget(string, 'x')), #table, ('a'):upper(), cjson.encode({1/3}),
	collectgarbage('setpause', 200), getfenv(0) == _G, getfenv(1) == _G, redis.call('get', 'none') == false, #KEYS}};
my $pristine = [ 'nil', 'nil', 0, 'A', '[0.33333333333333]', 200, 1, 1, 1, 0 ];

for my $script (split /\n/, <<'LUA')
x = 1
rawset(_G, 'x', 1)
rawset(getfenv(print or type), 'x', 1)
getmetatable('').__index.x = 1
getmetatable('').__index = {}
rawset(getmetatable(''), '__index', {})
select(2, pairs(string)).x = 1
for _, library in pairs(_G) do if type(library) == 'table' then pcall(rawset, library, 'x', 1) end end
table.foreach(_G, function(_, library) library.x = 1 end)
table.insert(table, 1)
setfenv(0, {})
cjson.encode_number_precision(2)
collectgarbage('setpause', 1000)
redis.setresp(3)
KEYS[1] = 'x'
LUA
{
	$client->call('EVAL', $script, 0);
	is_deeply($client->call('EVAL', $probe, 0), $pristine, "nothing is left of: $script");
}
is_deeply($client->pipeline(([ 'EVAL', 'local seen = getfenv(1) == _G setfenv(1, {}) return seen', 0 ]) x 2),
	[ 1, 1 ], 'a script that changes its own globals has the usual ones in its next run');
my @draws = map { $client->call('EVAL', 'math.randomseed(1)', 0); $client->call('EVAL', 'return math.random(2^30)', 0) } 1 .. 3;
isnt("@draws", "@draws[0, 0, 0]", 'a seed does not outlast its script');
like($client->call('EVAL', 'return newproxy', 0), qr/nonexistent global/, 'no script can leave a finalizer');
like($client->call('EVAL', "\eLua", 0), qr/^-ERR .*compiled code cannot be loaded/, 'compiled code is refused');

is( $client->call('EVAL', q{redis.call('set', 'brief', 1, 'px', 20) local before = redis.call('pttl', 'brief')
		for i = 1, 2e7 do end return redis.call('pttl', 'brief') - before}, 0),
	0, 'the clock stands still during a script');

$client->call('EVAL', q{redis.log(redis.LOG_DEBUG, 'quiet') for i = 1, 500 do redis.log(redis.LOG_WARNING, 'line', i, '\n\255') end}, 0);
my @lines = PostgreSQL::Test::Utils::slurp_file($node->logfile) =~ /Lua script of .*: (.*)/g;
is_deeply(\@lines, [ map { "line $_ ??" } 1 .. 100 ], 'a script can log a hundred lines of ASCII');

$node->stop;
never_crashed($node);

done_testing();
