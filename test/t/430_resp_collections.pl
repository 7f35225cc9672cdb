# What of collections cannot be compared with Redis: chance, cursors, limits, privileges, and what SQL sees.
use strict;
use warnings;
use List::Util qw(max uniq);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node(
	'main',
	[ allows_streaming => 1 ],
	q{synchronous_standby_names = 'absent'},
	'synchronous_commit = local',
	'partmap.resp_buffer_memory = 16MB',
	q{partmap.resp_roles = 'app, reader, adder'});
sql($node, q{
	CREATE ROLE reader LOGIN PASSWORD 'secret';
	CREATE ROLE adder LOGIN PASSWORD 'secret';
	GRANT SELECT ON cache TO reader;
	GRANT INSERT, UPDATE ON cache TO adder});
my $client = login($node);

is_deeply($client->pipeline('HGETALL h', 'SREM s a', 'LPOP l', 'ZADD z XX 1 a'), [ [], 0, undef, 0 ], 'a map without memory is empty');
is(sql($node, q{SELECT count(*) FROM pm_stats WHERE map = 'cache'::regclass AND items > 0}), 0, 'and stays so');

$client->pipeline('HSET h z 1 a 2 m 3', 'HSET h a longer', 'SADD s b a', 'ZADD z 1.5 a -inf b', 'RPUSH l x y x');
is_deeply($client->call(qw(HGETALL h)), [qw(z 1 a longer m 3)], 'a small hash keeps the order of its fields');

# Chance.
for my $size (5, 300)
{
	my @all = map { "m$_" } 1 .. $size;
	my (%single, %several);

	$client->pipeline('DEL many', [ 'SADD', 'many', @all ]);
	$single{$_}++ for @{ $client->call('SRANDMEMBER', 'many', -200 * $size) };
	is(scalar(grep { $_ > 100 && $_ < 320 } values %single), $size, "SRANDMEMBER repeats each of $size members about as often");

	my $picks = $client->pipeline(([ 'SRANDMEMBER', 'many', $size * 0.4 ]) x 500);
	$several{$_}++ for map { @$_ } @$picks;
	is(scalar(grep { uniq(@$_) == $size * 0.4 } @$picks), 500, 'with a positive count it repeats none');
	is(scalar(grep { $_ > 120 && $_ < 280 } values %several), $size, 'and picks each about as often');

	my @popped = map { ref $_ ? @$_ : $_ } @{ $client->pipeline('SPOP many', 'SPOP many 2', [ 'SPOP', 'many', $size ]) };
	is_deeply([ sort(@popped), $client->call(qw(EXISTS many)) ], [ sort(@all), 0 ], 'SPOP gives each member once, and then the key goes');
}
like($client->call(qw(SRANDMEMBER s -9223372036854775807)), qr/^-ERR value is out of range/, 'a count that no reply can hold is refused');

# Cursors.
for my $kind ([qw(SADD SREM SSCAN)], [qw(HSET HDEL HSCAN)], [qw(ZADD ZREM ZSCAN)])
{
	my ($add, $remove, $scan) = @$kind;
	my $adding = sub { [ $add, 'scanned', map { $add eq 'SADD' ? $_ : $add eq 'HSET' ? ($_, 1) : (1, $_) } @_ ] };
	my ($cursor, $steps, $highest, %seen) = (0, 0, 0);

	$client->pipeline('DEL scanned', $adding->(map { ("stays$_", "goes$_") } 1 .. 1000));
	do
	{
		($cursor, my $found) = @{ $client->call($scan, 'scanned', $cursor, qw(COUNT 50 MATCH stays*)) };
		$seen{$_}++ for grep { $_ ne '1' } @$found;
		$highest = max($highest, $cursor);
		$steps++;
		$client->pipeline($adding->(map { "new$steps.$_" } 1 .. 30), [ $remove, 'scanned', map { 'goes' . ($steps * 40 + $_) } 1 .. 40 ]);
	} while ($cursor);
	is_deeply(\%seen, { map { ("stays$_" => 1) } 1 .. 1000 }, "$scan meets each member that stays once, while others come and go");
	ok($steps > 20 && $highest < 2**53, 'in many steps, with cursors that fit a double');
}
like($client->call(qw(ZSCAN scanned 0 MATCH), '?' x 4097), qr/^-ERR pattern exceeds/, 'a pattern has a limit');

# Limits.
my $added = 0;
$added += 100 while $client->call('RPUSH', 'big', ('x' x 99) x 100) =~ /^\d+$/;
like($client->call('RPUSH', 'big', ('x' x 99) x 100), qr/^-ERR the collection would exceed .*\(\d+ bytes.*fewer shards/, 'a collection has a limit');
my ($limit) = $client->call('SET', 'plain', 'x' x 2_000_000) =~ /\((\d+) bytes/;
cmp_ok($added * 100, '>', 0.9 * $limit, 'which is that of a value');
is(scalar @{ $client->call(qw(LRANGE big 0 -1)) }, $added, 'a write past it adds none of its members');
like($client->call('HSET', 'h', 'z', 'lost', 'huge', 'x' x $_), qr/^-ERR the collection would exceed/, 'the same for a small one')
  for $limit, 3 * $limit;
is_deeply($client->call(qw(HGETALL h)), [qw(z 1 a longer m 3)], 'which is unchanged');
is_deeply($client->pipeline([ 'HSET', 'wide', 'f', 'y' x 900_000 ], 'HGET wide f'), [ 1, 'y' x 900_000 ], 'one value can nearly fill it');
like($client->call(qw(HMGET wide), ('f') x 20), qr/^-OOM .*reply exceeds/, 'a reply has a limit too');
is_deeply($client->call(qw(HMGET wide f f f)), [ ('y' x 900_000) x 3 ], 'within which it is whole');
like($client->call('SADD', 'k' x 4097, 'a'), qr/^-ERR key exceeds/, 'a key that is too long gets no members');
is_deeply($client->call('SMEMBERS', 'k' x 4097), [], 'and has none');
like($client->call(qw(ZRANGE z - + BYLEX)), qr/^-ERR .*BYLEX is not supported/, 'BYLEX is refused');
$client->call(qw(DEL big wide scanned));

# Privileges.
my ($reader, $adder) = map { login($node, $_) } qw(reader adder);
is_deeply($reader->pipeline('HGET h z', 'SINTER s nothing', 'ZCARD z', 'LLEN l'), [ 1, [], 2, 3 ], 'SELECT allows reading');
like($reader->call(split ' '), qr/^-NOPERM/, "but not $_")
  for 'HSET h a 1', 'HDEL h a', 'SPOP s', 'SMOVE s t a', 'SUNIONSTORE t s', 'ZREMRANGEBYRANK z 0 1', 'LSET l 0 a', 'LTRIM l 1 0';
is_deeply($adder->pipeline('HSET h z 1', 'SADD s a', 'ZADD z 1.5 a'), [ 0, 0, 0 ], 'INSERT and UPDATE allow adding');
like($adder->call(split ' '), qr/^-NOPERM/, "but not $_")
  for 'HGET h a', 'HINCRBY h z 0', 'ZADD z INCR 0 a', 'SREM s a', 'LPOP l', 'SUNIONSTORE t s', 'HSCAN h 0';

# SQL.
$client->pipeline('FLUSHDB', 'SELECT 1', 'HSET h z 1 a "2"', 'SADD s b a', 'ZADD z 1.5 a -inf b', 'RPUSH l x y x', 'SET plain 1',
	[ 'RPUSH', 'bytes', "\xff", "a\0", '' ], [ 'ZADD', 'large', map { ($_, "m$_") } 1 .. 1000 ]);
is(sql($node, q{SELECT pm_collection(k, 'words') FROM unnest('{h,s,z,l,bytes,plain,nothing,NULL}'::text[]) k}) . "\n",
	qq[{"a": "\\"2\\"", "z": "1"}\n["b", "a"]\n{"a": 1.5, "b": "-Infinity"}\n["x", "y", "x"]\n["\\\\xff", "\\\\x6100", ""]\n\n\n\n],
	'pm_collection shows each kind, and nothing else');
is(sql($node, q{SELECT pm_collection('large', 'words') = (SELECT jsonb_object_agg('m' || i, i) FROM generate_series(1, 1000) i)}),
	't', 'a large one too');
like(($node->psql('postgres', q{SET ROLE reader; SELECT pm_collection('h', 'words')}))[2], qr/permission denied/, 'for those with SELECT');

is(sql($node, q{SELECT string_agg(key, ',') FROM words}), 'plain', 'a scan sees no collection');
is(sql($node, qq{
	SELECT pm_get('$_', 'words') IS NULL, pm_has('$_', 'words'), pm_touch('$_', 'words'), pm_expire('$_', '1 h', 'words'),
		pm_ttl('$_', 'words') IS NULL, pm_replace('$_', 'v', map => 'words'), (SELECT count(*) FROM words WHERE key = '$_')}),
	't|f|f|f|t|f|0', "nor does a call on the key of $_")
  for qw(h large);
sql($node, q{UPDATE words SET value = '2'; DELETE FROM words WHERE key = 's'});
is_deeply($client->pipeline('TTL h', 'HLEN h', 'SCARD s', 'ZCARD large'), [ -1, 2, 2, 1000 ], 'so they are as they were');

for my $size (2, 1000)
{
	for my $write (q{SELECT pm_set('c', '1', map => 'words')}, q{SELECT pm_add('c', '1', map => 'words')},
		q{SELECT pm_incr('c', map => 'words')}, q{INSERT INTO words VALUES ('c', '1')})
	{
		$client->pipeline('DEL c', [ 'SADD', 'c', 1 .. $size ], 'EXPIRE c 1000');
		sql($node, $write);
		is_deeply($client->pipeline('GET c', 'TTL c'), [ 1, -1 ], "$write replaces a set of $size");
	}
}

sql($node, q{
	CREATE TABLE source (id text);
	CREATE TRIGGER invalidate AFTER INSERT ON source FOR EACH ROW EXECUTE FUNCTION pm_invalidate('words', '{id}')});
my $committer = session($node);
$committer->start(q{BEGIN; SET LOCAL synchronous_commit = on; INSERT INTO source VALUES ('large'); COMMIT});
wait_for_wait($node, $committer->pid, 'SyncRep');
is_deeply($client->pipeline('ZSCORE large m1', 'ZPOPMIN large', 'ZSCAN large 0', 'TYPE large'), [ undef, [], [ 0, [] ], 'none' ],
	'while a commit invalidates a collection, no command shows its members');
sql($node, 'SELECT pg_cancel_backend(' . $committer->pid . ')');
$committer->finish;
is(sql($node, q{SELECT pm_delete('h', 'words')}), 't', 'pm_delete finds a collection');
is($client->call(qw(EXISTS h large)), 0, 'and removes it, as pm_invalidate does');

for my $size (2, 1000)
{
	$client->pipeline('DEL c', [ 'SADD', 'c', 1 .. $size ], 'WATCH c', 'SADD c 1');
	is_deeply($client->pipeline('MULTI', 'EXEC')->[1], [], "WATCH ignores a write that leaves a set of $size as it is");
	$client->pipeline('WATCH c', 'SADD c new');
	is($client->pipeline('MULTI', 'EXEC')->[1], undef, 'and notices one that does not');
}

is(sql($node, q{SELECT pm_verify('cache') AND pm_verify('words')}), 't', 'the maps are sound');
$node->stop;
never_crashed($node);

done_testing();
