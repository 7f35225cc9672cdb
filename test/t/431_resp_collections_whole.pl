# A collection stays whole through eviction, expiry, a full map, a resize, a restart, and SQL's reads and writes.
use strict;
use warnings;
use List::Util qw(all sum0);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node('main', 'partmap.resp_workers = 2', q{partmap.resp_maps = 'public.cache, public.m'});
my $client = login($node);
my @kinds = qw(hash set zset list);
my %count_by = (hash => 'HLEN', set => 'SCARD', zset => 'ZCARD', list => 'LLEN');

# Makes database 1 a new map.
sub use_map
{
	my ($options) = @_;

	sql($node, qq{
		DROP FOREIGN TABLE IF EXISTS m;
		CREATE FOREIGN TABLE m (key text, value bytea) SERVER partmap OPTIONS ($options);
		GRANT ALL ON m TO app});
	$client->call(qw(SELECT 1));
	return;
}

# The command that adds the members with these numbers.
sub adding
{
	my ($kind, $key, @numbers) = @_;

	return [ { hash => 'HSET', set => 'SADD', zset => 'ZADD', list => 'RPUSH' }->{$kind},
		$key, map { $kind eq 'hash' ? ("member$_", $_) : $kind eq 'zset' ? ($_, "member$_") : "member$_" } @numbers ];
}

# Whether the key has exactly the members from 1 to the count.
sub is_whole
{
	my ($kind, $key, $count) = @_;
	my %listing = (hash => ['HKEYS'], set => ['SMEMBERS'], zset => [qw(ZRANGE 0 -1)], list => [qw(LRANGE 0 -1)]);
	my ($name, @range) = @{ $listing{$kind} };
	my @numbers = map { substr $_, length 'member' } @{ $client->call($name, $key, @range) };

	@numbers = sort { $a <=> $b } @numbers if !@range;
	return "@numbers" eq "@{[ 1 .. $count ]}";
}

sub is_sound
{
	return is(sql($node, q{SELECT pm_verify('m')}), 't', 'the map is sound');
}

for my $options (q{evict 'true'}, q{sliding 'true', ttl '1 h'}, q{evict 'volatile', ttl '1 h'})
{
	my %sizes = map { $_ => $_ % 2 ? 20 : 600 } 1 .. 320;

	use_map("size '1MB', shards '1', $options");
	$client->pipeline(map { adding($kinds[ $_ / 2 % 4 ], $_, 1 .. $sizes{$_}) } 1 .. 320);
	my @left = grep { $client->call('EXISTS', $_) } 1 .. 320;
	ok(@left > 10 && @left < 300, "with $options, some collections are evicted");
	ok((all { is_whole($kinds[ $_ / 2 % 4 ], $_, $sizes{$_}) } @left), 'and the others are whole');

	$client->pipeline(map { adding('set', 'growing', $_ * 100 - 99 .. $_ * 100) } 1 .. 240);
	ok(is_whole('set', 'growing', 24_000), 'one that grows to a third of the full map evicts only others');
	is_sound();
}

use_map(q{size '1MB'});
$client->pipeline(map { (adding($_, $_, 1 .. 300), "PEXPIRE $_ 3600000", adding($_, $_, 301 .. 900)) } @kinds);
is(scalar(grep { $_ > 3000 } @{ $client->pipeline(map { "TTL $_" } @kinds) }), 4, 'a lifetime outlasts changes');
$client->pipeline(map { "PEXPIRE $_ 1" } @kinds);
poll('they have expired', sub { sum0(@{ $client->pipeline(map { "$count_by{$_} $_" } @kinds) }) == 0 });
$client->pipeline(map { adding($_, $_, 1) } @kinds);
ok((all { is_whole($_, $_, 1) && $client->call('TTL', $_) == -1 } @kinds), 'nothing is left of a collection that has expired');

use_map(q{size '1MB', sliding 'true', ttl '1 h'});
$client->pipeline(adding('hash', 'session', 1 .. 300), 'EXPIRE session 1000');
my $deadline = $client->call(qw(PEXPIRETIME session));
poll('a read has moved the deadline', sub { $client->pipeline('HGET session member1', 'PEXPIRETIME session')->[1] > $deadline });
ok(is_whole('hash', 'session', 300), 'in a sliding map a read restarts the lifetime');

use_map(q{size '1MB', shards '1', evict 'false'});
$client->pipeline((map { (adding($_, "small$_", 1 .. 10), adding($_, "large$_", 1 .. 1000)) } @kinds), 'SADD source a', 'SET plain 1');
my $filler = 0;
for my $length (1000, 1)
{
	1 while $client->call('SET', 'filler' . $filler++, 'x' x $length) eq 'OK';
}
for my $kind (@kinds)
{
	like($client->call(@{ adding($kind, $_, 2001 .. 4000) }), qr/^-OOM/, "in a full map, $_ cannot grow") for "small$kind", "large$kind", "new$kind";
	ok(is_whole($kind, "small$kind", 10) && is_whole($kind, "large$kind", 1000) && is_whole($kind, "new$kind", 0), 'and all are unchanged');
}
like($client->call(qw(SUNIONSTORE plain largeset)), qr/^-OOM/, 'a result that finds no room');
is($client->call(qw(GET plain)), 1, 'leaves its destination alone');
like($client->call('SMOVE', 'source', 'k' x 4000, 'a'), qr/^-OOM/, 'a member that finds no room');
is($client->call(qw(SISMEMBER source a)), 1, 'stays in its source');
like($client->call('MSET', 'largeset', 1, 'smallhash', 1, 'other', 'x' x 200_000), qr/^-OOM/, 'an MSET that fails');
ok(is_whole('set', 'largeset', 1000) && is_whole('hash', 'smallhash', 10), 'puts back the collections that it had replaced');
is_deeply($client->pipeline('HDEL smallhash member10', 'SREM largeset member1000', 'ZREMRANGEBYRANK largezset 5 -1', 'LTRIM largelist 0 499'),
	[ 1, 1, 995, 'OK' ], 'members can be removed');
is_sound();

# The pages of the three sizes have 4kB, 512 bytes and 2kB.
use_map(q{size '8MB', shards '2', save 'true'});
my @keys = map { my $kind = $_; map { [ $kind, $kind . 'k' x $_, $_ % 2 ? 5 : 700 ] } 0, 1, 500, 4080 } @kinds;
$client->pipeline(map { adding($_->[0], $_->[1], 1 .. $_->[2]) } @keys);

sub add_one_to_each
{
	$_->[2]++ for @keys;
	return $client->pipeline(map { adding(@$_) } @keys);
}

for my $shards (48, 16)
{
	sql($node, qq{ALTER FOREIGN TABLE m OPTIONS (SET shards '$shards', SET size '@{[ $shards == 48 ? 8 : 12 ]}MB')});
	poll('the map is resized',
		sub { sql($node, q{SELECT pm_has('k', 'm'); SELECT count(*) FROM pm_shard_stats('m')}) =~ /^$shards$/m });
	add_one_to_each();
	ok((all { is_whole(@$_) } @keys), "collections are whole in $shards shards");
	is_sound();
}

$node->restart;
sql($node, 'SELECT pm_resp_start()');
$client = login($node);
$client->call(qw(SELECT 1));
add_one_to_each();
ok((all { is_whole(@$_) } @keys), 'and after a restart');
is_sound();

# Two workers add to shared collections, and another is always all or nothing, while SQL reads, writes and resizes.
use_map(q{size '16MB', shards '2'});
my $rounds = $ENV{PARTMAP_FULL} ? 60 : 6;
my $finish = in_parallel(
	map {
		my $writer = $_;

		sub {
			my $done = 0;

			$writer->call(qw(SELECT 1));
			while ($done < 50 || !$writer->call(qw(EXISTS stop)))
			{
				my $number = $writer->call(qw(HINCRBY counter n 1));
				my $replies = $writer->pipeline((map { adding($_, $_, $number) } qw(hash set zset)), adding('set', 'fought', 1 .. 300), 'DEL fought');

				return "@$replies" if "@$replies" !~ /^1 1 1 (?:0|300|-WRONGTYPE.*) [01]$/;
				last if ++$done == 20_000;
			}
			return $done;
		}
	} login_on_each_worker($node, 2));
my @seen = map {
	sql($node, qq{
		ALTER FOREIGN TABLE m OPTIONS (SET size '@{[ 16 + $_ % 2 * 8 ]}MB');
		SELECT count(*) FROM generate_series(1, 2000) i
		WHERE pm_get('set', 'm') IS NOT NULL OR pm_get('fought', 'm') <> '\\x78' OR jsonb_array_length(pm_collection('fought', 'm')) <> 300
			OR (i % 50 = 0 AND NOT pm_set('fought', 'x'::bytea, map => 'm'))})
} 1 .. $rounds;
$client->call(qw(SET stop 1));
my @done = $finish->();
is("@seen", join(' ', (0) x $rounds), 'SQL never sees part of a collection');
like("@done", qr/^\d+ \d+$/, 'nor does a client');
ok(is_whole($_, $_, sum0(@done)), "no member of the $_ is lost") for qw(hash set zset);
is_sound();

$node->stop;
never_crashed($node);

done_testing();
