# The Redis protocol and SQL see the same items, under the same options of the map.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;
use Time::HiRes qw(time);

# A commit that asks for it waits for a standby that never comes, after marking its keys.
my $node = resp_node(
	'main',
	[ allows_streaming => 1, extra => [qw(--encoding=UTF8 --no-locale)] ],
	"synchronous_standby_names = 'absent'",
	'synchronous_commit = local',
	q{partmap.resp_maps = 'public.cache, public.words, public."Odd, Name"'});
my $admin = session($node);
my $client = login($node);

# Makes database 2 a new map, and selects it.
sub new_map
{
	my ($type, $options) = @_;

	$admin->query(qq{
		SET client_min_messages = error;
		DROP FOREIGN TABLE IF EXISTS "Odd, Name";
		CREATE FOREIGN TABLE "Odd, Name" (key text, value $type) SERVER partmap OPTIONS (size '1MB' $options);
		GRANT ALL ON "Odd, Name" TO app});
	$client->call(qw(SELECT 2));
	return;
}
my $odd = q{'"Odd, Name"'};

is_deeply($client->pipeline('GET k', 'DEL k', 'DBSIZE', 'KEYS *', 'SCAN 0', 'FLUSHDB', 'SET k v XX', 'EXPIRE k 1'),
	[ undef, 0, 0, [], [ 0, [] ], 'OK', undef, 0 ], 'a map that has no memory yet is empty');
is($admin->query('SELECT count(*) FROM pm_memory'), 0, 'and gets none until a write');

note 'keys and values';
$client->call('SET', "caf\xc3\xa9", "\0\xff");
is($admin->query(q{SELECT pm_get(U&'caf\00e9', 'cache')}), '\x00ff', 'SQL reads what a client wrote');
$admin->query(q{SELECT pm_set('from sql', 'hello'::bytea, '1 hour', 'cache')});
is($client->call('GET', 'from sql'), 'hello', 'and the reverse');
cmp_ok(abs(3400 - $client->call('TTL', 'from sql')), '<=', 200, 'with its lifetime');

my @binary = ('', "\0", "a\0", "\xff", "caf\xc3", "\xff" x 4096);
$client->call('MSET', map { $_ => 'v' } @binary);
is_deeply([ sort @{ $client->call(qw(KEYS *)) } ], [ sort @binary, "caf\xc3\xa9", 'from sql' ], 'a key is any bytes');
is($admin->query("SELECT count(*), sum(length(key)) FROM $_"), '2|12', "$_ leaves out keys that are not text")
  for 'cache', q{pm_items('cache')};
is($admin->query(q{ANALYZE cache; SELECT avg_width < 20 FROM pg_stats WHERE tablename = 'cache' AND attname = 'key'}), 't', 'so does ANALYZE');
is($admin->query(q{SELECT pm_count('cache'), pm_clear('cache')}), '8|8', 'pm_count and pm_clear do not');

my $long = 'k' x 4097;
like($client->call(@$_), qr/^-ERR key exceeds maximum allowed size \(4096 bytes\)/, "$_->[0] refuses a key that is too long")
  for [ 'SET', $long, 1 ], [ 'INCR', $long ], [ 'APPEND', $long, 1 ], [ 'MSET', 'k', 1, $long, 1 ];
is_deeply($client->pipeline(map { [ $_, $long ] } qw(GET DEL EXISTS TOUCH TTL PERSIST GETDEL)),
	[ undef, 0, 0, 0, -2, 0, undef ], 'to the rest it is absent');

my $largest = $admin->query(q{SELECT max_value_bytes FROM pm_stats WHERE map = 'cache'::regclass});
is($client->call('SET', 'big', 'x' x $largest), 'OK', 'the largest value is stored');
like($client->call(@$_), qr/^-ERR string exceeds maximum allowed size \($largest bytes/, "$_->[0] refuses a byte more")
  for [ 'SET', 'big', 'y' x ($largest + 1) ], [qw(APPEND big y)], [ 'MSET', 'k', 1, 'big', 'y' x ($largest + 1) ];
ok($client->call(qw(GET big)) eq 'x' x $largest, 'and leaves the item');
is($client->call(qw(EXISTS k)), 0, 'an MSET that is refused stores nothing');

$client->pipeline('SELECT 1', [ 'SET', 'k', "caf\xc3\xa9" ]);
like($client->call(@$_), qr/^-ERR the value is not valid UTF8 text/, "$_->[0] puts no invalid text in a text map")
  for [ 'SET', 'k', "\xff" ], [ 'SETNX', 'l', "a\0" ], [ 'APPEND', 'k', "\xc3" ], [ 'GETSET', 'k', "\xff" ],
  [ 'SETEX', 'k', 9, "\xff" ], [ 'MSET', 'l', 1, 'k', "\xff" ], [ 'MSETNX', 'l', "\xff" ];
is($admin->query('SELECT key, length(value) FROM words'), 'k|4', 'so SQL meets none');

note 'lifetimes';
$client->pipeline('FLUSHDB', 'SET brief 1 PX 20', 'SET far 1 EX 9000000000000', 'SET at 1 PXAT 4000000000019');
poll('the item has expired', sub { $client->call('DBSIZE') == 2 });
is($client->call(qw(GET brief)), undef, 'an item expires, and DBSIZE leaves it out');
is($admin->query(q{SELECT extract(year FROM expires_at) FROM pm_item('far', 'words')}), 2348, 'a deadline too far away is the last there is');
cmp_ok($client->pipeline('SET odd 1 PX 100001', 'PTTL odd')->[1], '<=', 100001, 'PTTL shows no more than was asked');
is($client->call(qw(PEXPIRETIME at)), 4000000000010, 'a deadline is shown to 10 ms');

note 'options';
new_map('bytea', q{, ttl '1000 hours'});
$client->pipeline('SET a 1', 'SETNX b 1', 'MSET c 1', 'INCR d', 'APPEND e 1', 'GETSET f 1', 'SET g 1 KEEPTTL', 'INCRBYFLOAT h 1',
	'SET own 1 EX 3600', 'SET none 1', 'PERSIST none');
is($admin->query("SELECT string_agg(key, '' ORDER BY key) FROM pm_items($odd) GROUP BY ttl ORDER BY ttl"),
	"own\nabcdefgh\nnone", 'an item that is written with no lifetime gets the ttl option');

new_map('bytea', q{, sliding 'true'});
$client->pipeline('SET k 1 EX 1000');
my $deadline = $client->call(qw(PEXPIRETIME k));
$admin->query('SELECT pg_sleep(0.05)');
is($client->pipeline('EXISTS k', 'STRLEN k', 'PEXPIRETIME k')->[2], $deadline, 'in a sliding map a look is no use');
cmp_ok($client->pipeline('GET k', 'PEXPIRETIME k')->[1], '>', $deadline, 'and a GET restarts the lifetime');

my $filler = 'x' x 10_000;
new_map('bytea', '');
is(grep({ $_ eq 'OK' } @{ $client->pipeline(map { [ 'SET', $_, $filler ] } 1 .. 300) }), 300, 'a full map evicts');
for ([ 'true', 'allkeys-lru' ], [ 'volatile', 'volatile-lru' ], [ 'false', 'noeviction' ])
{
	my ($evict, $policy) = @$_;

	new_map('bytea', ", evict '$evict'");
	is_deeply([ $client->info('maxmemory_policy'), $client->call(qw(CONFIG GET maxmemory-policy))->[1] ],
		[ $policy, $policy ], "evict '$evict' is called $policy");
}
$client->pipeline('SET old before EX 1000');
like($client->call('MSET', 'old', 'once', 'new', 1, 'old', 'twice', map { $_ => $filler } 1 .. 300), qr/^-OOM /, 'unless eviction is off');
is_deeply($client->pipeline('KEYS *', 'GET old', 'PERSIST old'), [ ['old'], 'before', 1 ], 'and an MSET that does not fit is taken back');
like($client->pipeline(map { [ 'SET', $_, $filler ] } 1 .. 300)->[-1], qr/^-OOM /, 'a SET that does not fit fails');
is($admin->query("SELECT pm_verify($odd)"), 't', 'the map is sound');

new_map('bytea', '');
$client->pipeline('SET k 1', 'GET k', 'MGET k k l');
ok(eval { wait_until($node, "SELECT (hits, misses, writes) = (3, 1, 1) FROM pm_stats WHERE map = ${odd}::regclass"); 1 }, 'pm_stats counts');

note 'maps that change, or cannot be served';
$admin->query(q{ALTER FOREIGN TABLE "Odd, Name" OPTIONS (ADD ttl '1 hour')});
cmp_ok($client->pipeline('SET l 1', 'TTL l')->[1], '>', 0, 'a new option holds at once');
$admin->query(q{ALTER FOREIGN TABLE "Odd, Name" ALTER value TYPE text});
is_deeply($client->pipeline('GET k', 'SET k 2'), [ undef, 'OK' ], 'a new type empties the map');
is($admin->query("SELECT pm_get('k', $odd)"), 2, 'for SQL too');
$admin->query(q{ALTER FOREIGN TABLE "Odd, Name" RENAME TO renamed});
like($client->call(qw(GET k)), qr/^-ERR map public."Odd, Name" does not exist/, 'a map is served by its name');
$admin->query(q{ALTER FOREIGN TABLE renamed RENAME TO "Odd, Name"});
is($client->call(qw(GET k)), 2, 'and again once it has that');

$admin->query('CREATE DOMAIN short AS text CHECK (length(VALUE) < 3)');
for my $type ('integer', 'jsonb', 'short', 'character varying(2)')
{
	new_map($type, '');
	like($client->call(qw(SET k 12345)), qr/^-ERR map .* has values of type (public\.)?\Q$type/, "a map of $type is not served");
}
new_map('bytea', q{, sealed 'true'});
like($client->call(split ' '), qr/^-ERR map .* is never served/, "nor is a sealed map, to $_") for 'GET k', 'SET k 1', 'KEYS *', 'FLUSHDB';
$admin->query(q{DROP FOREIGN TABLE "Odd, Name"; CREATE TABLE "Odd, Name" (key text, value text); GRANT ALL ON "Odd, Name" TO app});
like($client->call(qw(GET k)), qr/^-ERR .* is not a map/, 'nor a table');
$admin->query('DROP TABLE "Odd, Name"');

new_map('bytea', '');
$admin->query(q{ALTER FOREIGN TABLE "Odd, Name" OPTIONS (SET size '2GB')});
like($client->call(qw(SET k 1)), qr/^-OOM map .* does not fit in partmap.max_memory/, 'a map that cannot get its memory says why');
$admin->query(q{ALTER FOREIGN TABLE "Odd, Name" OPTIONS (SET size '1MB')});
is($client->call(qw(SET k 1)), 'OK', 'until it can');

$admin->query(q{
	CREATE FUNCTION twice(n integer) RETURNS integer IMMUTABLE RETURN 2 * n;
	SELECT pm_memoize('twice(integer)', size => '1MB');
	SELECT twice_cached(1)});
my $memo_map = $admin->query(q{SELECT relnamespace::regnamespace || '.' || quote_ident(relname) FROM pm_memoized JOIN pg_class ON oid = map});
$admin->query("GRANT ALL ON $memo_map TO app");
reconfigure($node, maps => qq{public.cache, public.words, public."Odd, Name", $memo_map});
poll('it has reloaded', sub { $client->call(qw(SELECT 3)) eq 'OK' });
like($client->call(qw(KEYS *)), qr/^-ERR map .* is never served/, 'the map of a memoized function is not served');

note 'a database that is not served';
my $astray = login($node);
$astray->call(qw(SET precious 1));
like($astray->call(qw(SELECT 15)), qr/^-ERR DB index is out of range: partmap.resp_maps lists no map for database 15/, 'SELECT fails');
like($astray->call(split ' '), qr/^-ERR .*partmap.resp_maps/, "and then so does $_")
  for 'FLUSHDB', 'FLUSHALL', 'DEL precious', 'GET precious', 'SET precious 2', 'SCAN 0', 'DBSIZE';
is($astray->call('PING'), 'PONG', 'but not a command without keys');
like($astray->call('INFO'), qr/^db0:keys=/m, 'nor INFO');
like($astray->pipeline('SELECT 0', 'MULTI', 'SELECT 4', 'FLUSHDB', 'EXEC')->[-1], qr/^-EXECABORT/, 'it is the same within MULTI');
like($astray->pipeline('MULTI', 'SELECT 4', 'EXEC', 'FLUSHDB')->[-1], qr/^-ERR .*partmap.resp_maps/, 'and after it');
is_deeply($astray->pipeline('SELECT 0', 'SELECT 16', 'GET precious'), [ 'OK', '-ERR DB index is out of range', 1 ],
	'until the next SELECT, which changes nothing with a number that Redis lacks too');

note 'invalidation at commit';
$admin->query(q{
	CREATE TABLE users (id text PRIMARY KEY, name text);
	INSERT INTO users VALUES ('7', 'Ada');
	CREATE FUNCTION load(key text) RETURNS text RETURN 'loaded'});
new_map('text', q{, loader 'public.load', shards '2'});
$admin->query(qq{CREATE TRIGGER forget AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION pm_invalidate($odd, 'user:{id}')});
is($client->call(qw(GET user:7)), undef, 'GET runs no loader');

# Keys of one shard may share a mark, by a hash whose secret is random.
my $other = $admin->query(
	"SELECT min('other' || n) FROM generate_series(1, 100) n WHERE pm_shard('other' || n, $odd) <> pm_shard('user:7', $odd)");
$client->call('MSET', 'user:7', 'Ada', $other, 1);
$admin->query(q{BEGIN; UPDATE users SET name = 'Grace'});
is($client->call(qw(GET user:7)), 'Ada', 'an item stays until the commit');
$admin->query('COMMIT');
is($client->call(qw(GET user:7)), undef, 'and then goes');

$client->call(qw(SET user:7 Grace));
$admin->start(q{BEGIN; SET LOCAL synchronous_commit = on; UPDATE users SET name = 'Edsger'; COMMIT});
wait_for_wait($node, $admin->pid, 'SyncRep');

# The three GETs above were one hit and two misses.
my $counts = "SELECT hits, misses FROM pm_stats WHERE map = ${odd}::regclass";
login($node)->pipeline('SELECT 2', "MGET $other user:7");
wait_until($node, "SELECT hits >= 2 AND misses >= 3 FROM ($counts) c");
is(sql($node, $counts), '2|3', 'a read that is tried again while it waits for a commit is counted once');

like($client->call(qw(SET user:7 Alan), $_, 'GET'), qr/^-TRYAGAIN /, "SET $_ GET cannot say whether the key is there") for qw(NX XX);
is(sql($node, "SELECT pm_get('user:7', $odd)"), 'Grace', 'and stores nothing');
is_deeply(
	$client->pipeline('GET user:7', "MGET $other user:7", 'EXISTS user:7', 'GETEX user:7', 'GETDEL user:7', 'STRLEN user:7',
		'MULTI', 'GET user:7', 'EXEC', 'SET user:7 Grace GET'),
	[ undef, [ 1, undef ], 0, undef, undef, 0, 'OK', 'QUEUED', [undef], undef ],
	'while a commit is under way, no command returns the old item');
my $started = time;
is_deeply(login($node)->pipeline('SELECT 2', 'MULTI', 'GET user:7', 'EXEC')->[3], [undef], 'nor does an EXEC');
cmp_ok(time - $started, '>=', 0.09, 'which first waits for the verdict');
sql($node, 'SELECT pg_cancel_backend(' . $admin->pid . ')');
$admin->finish;
is($client->call(qw(GET user:7)), undef, 'nor afterwards');

note 'SCAN';
new_map('bytea', q{, shards '3'});
$client->call('MSET', map { ("stay$_" => 1) } 1 .. 3000);
my ($cursor, $calls, %seen) = (0, 0);
do
{
	($cursor, my $keys) = @{ $client->call('SCAN', $cursor, qw(MATCH stay*)) };
	$seen{$_}++ for @$keys;
	die "the cursor $cursor does not fit a double" if $cursor >= 2**53;
	$client->call('MSET', map { ("more$calls:$_" => 1) } 1 .. 20);
	$admin->query(qq{ALTER FOREIGN TABLE "Odd, Name" OPTIONS (SET size '4MB', SET shards '7'); SELECT count(*) FROM pm_stats})
	  if ++$calls == 10;
} while ($cursor != 0);
cmp_ok($calls, '>', 10, 'a scan takes many calls');
is(keys %seen, 3000, 'and misses no key, though the map grows and is resized');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
