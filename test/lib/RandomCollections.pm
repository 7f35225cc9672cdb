# Random commands on hashes, sets, sorted sets and lists, for RespRandom to mix with its own.
package RandomCollections;

use strict;
use warnings;
use Exporter 'import';
use RespRandom qw(integer key maybe pattern pick some value);

our @EXPORT_OK = qw(collection_makers align_members);

my @scores = qw(0 1 -1 2 2.5 0.1 -0.1 1e3 1e17 1e300 -1e300 5e-324 1700000000123 9007199254740993 0x10 inf +inf -inf);
my @bad_scores = ('', ' 1', '1 ', 'nan', 'x', '1e999', '1e-999', "1\0");

# Each kind mostly has keys of its own, so that they grow.  The second starts with many members.
sub key_of { my ($kind) = @_; return rand() < 0.12 ? key() : $kind . pick(1, 1, 2, 2, 3) }
sub score { return rand() < 0.02 ? pick(@bad_scores) : pick(pick(@scores), int rand 20, int rand 1000) }
sub bound { return pick('', '', '(') . pick(score(), score(), '-inf', 'inf', maybe(0.2, @bad_scores)) }
sub index_number { return rand() < 0.1 ? integer() : pick(0, 0, -1, -1, int(rand 12) - 6, int(rand 600) - 300) }
sub amount { return rand() < 0.2 ? pick(0, -1, 'x', '') : pick(1, 2, 3, 40) }

sub member
{
	my $long = 'm' x pick(120, 245, 500, 1200);

	return pick(qw(a b c 1 2 -3), '', "\0", "\xff\r\n", (map { "m" . int rand 600 } 1 .. 6), $long . int rand 3);
}

sub members { return some(rand() < 0.03 ? 200 : 3, \&member) }

sub scan
{
	my ($name, $kind) = @_;

	return [ $name, key_of($kind), pick((0) x 9, 'x'), maybe(0.5, 'MATCH', pick(pattern(), 'm1*', '*5')),
		'COUNT', pick((100_000) x 9, 0, 'x'), maybe(0.05, pick('MATCH', 'TYPE'), maybe(0.5, '*')) ];
}

sub range_option
{
	return @{ pick(['WITHSCORES'], ['withscores'], [ 'LIMIT', index_number(), index_number() ], [ pick(qw(REV BYSCORE LIMIT)) ]) };
}

my @hash_makers = (
	(sub { [ pick(qw(HSET HSET HMSET)), key_of('h'), (map { $_, pick(member(), value()) } members()), maybe(0.03, 'odd') ] }) x 3,
	sub { [ 'HSET', 'h2', map { ("m$_", $_) } 1 .. rand 400 ] },
	sub { [ 'HSETNX', key_of('h'), member(), value() ] },
	(sub { [ pick(qw(HGET HGET HEXISTS HSTRLEN)), key_of('h'), member() ] }) x 2,
	(sub { [ pick(qw(HMGET HDEL)), key_of('h'), members() ] }) x 2,
	sub { [ pick(qw(HGETALL HKEYS HVALS HLEN HLEN)), key_of('h') ] },
	sub { [ 'HINCRBY', key_of('h'), pick(qw(a b c)), integer() ] },
	sub { [ 'HINCRBYFLOAT', key_of('h'), pick(qw(a b c)), pick(integer(), score()) ] },
	sub { scan('HSCAN', 'h') });

# What is chosen at random cannot be compared, so that is either nothing or everything.
my @set_makers = (
	(sub { [ 'SADD', key_of('s'), members() ] }) x 3,
	sub { [ 'SADD', 's2', map { "m$_" } 1 .. rand 400 ] },
	(sub { [ pick(qw(SREM SMISMEMBER)), key_of('s'), members() ] }) x 2,
	sub { [ 'SISMEMBER', key_of('s'), member() ] },
	sub { [ pick(qw(SMEMBERS SCARD SCARD)), key_of('s') ] },
	sub { [ 'SPOP', key_of('s'), pick(0, -1, 'x', 100_000), maybe(0.1, 'more') ] },
	sub { [ 'SRANDMEMBER', key_of('s'), pick(0, 'x', '-9223372036854775808', 100_000), maybe(0.1, 'more') ] },
	sub { [ pick(qw(SPOP SRANDMEMBER)), pick('nothing', 'h1') ] },
	sub { [ 'SMOVE', key_of('s'), key_of('s'), member() ] },
	(sub { [ pick(qw(SUNION SINTER SDIFF)) . pick('', 'STORE'), some(4, sub { key_of('s') }) ] }) x 2,
	sub { scan('SSCAN', 's') });

my @sorted_set_makers = (
	(sub { [ 'ZADD', key_of('z'), (map { score(), $_ } members()), maybe(0.03, 1) ] }) x 2,
	(sub { [ 'ZADD', key_of('z'), some(2, sub { pick(qw(NX XX GT LT CH INCR ch incr)) }), some(1.3, sub { score(), member() }) ] }) x 3,
	sub { [ 'ZADD', 'z2', map { (int rand pick(1, 10, 1000), "m$_") } 1 .. rand 400 ] },
	sub { [ 'ZINCRBY', key_of('z'), pick(score(), score(), maybe(0.1, 'nx')), member() ] },
	sub { [ pick(qw(ZREM ZMSCORE)), key_of('z'), members() ] },
	(sub { [ pick(qw(ZSCORE ZRANK ZREVRANK)), key_of('z'), member() ] }) x 2,
	sub { [ 'ZCARD', key_of('z') ] },
	sub { [ pick(qw(ZCOUNT ZCOUNT ZREMRANGEBYSCORE)), key_of('z'), bound(), bound() ] },
	sub { [ 'ZREMRANGEBYRANK', key_of('z'), index_number(), index_number() ] },
	(sub { [ pick(qw(ZRANGE ZREVRANGE)), key_of('z'), index_number(), index_number(), maybe(0.6, some(1.5, \&range_option)) ] }) x 2,
	(sub { [ pick(qw(ZRANGEBYSCORE ZREVRANGEBYSCORE)), key_of('z'), bound(), bound(), maybe(0.6, some(2, \&range_option)) ] }) x 2,
	sub { [ 'ZRANGE', key_of('z'), bound(), bound(), 'BYSCORE', maybe(0.5, 'REV'), maybe(0.6, some(2, \&range_option)) ] },
	sub { [ pick(qw(ZPOPMIN ZPOPMAX)), key_of('z'), maybe(0.6, amount(), maybe(0.05, 1)) ] },
	sub { scan('ZSCAN', 'z') });

my @list_makers = (
	(sub { [ pick(qw(LPUSH RPUSH)), key_of('l'), members() ] }) x 3,
	sub { [ 'RPUSH', 'l2', map { 'm' . $_ % 50 } 1 .. rand 200 ] },
	(sub { [ pick(qw(LPOP RPOP)), key_of('l'), maybe(0.5, amount(), maybe(0.05, 1)) ] }) x 2,
	sub { [ 'LLEN', key_of('l') ] },
	sub { [ 'LINDEX', key_of('l'), index_number() ] },
	(sub { [ pick(qw(LRANGE LRANGE LRANGE LTRIM)), key_of('l'), index_number(), index_number() ] }) x 2,
	sub { [ 'LREM', key_of('l'), pick(0, 1, -1, 2, -3, 'x'), pick(member(), 'm' . int rand 50) ] },
	sub { [ 'LSET', key_of('l'), index_number(), member() ] });

my @key_makers = (
	sub { [ pick(qw(TYPE TTL GET STRLEN INCR GETDEL GETEX PERSIST EXISTS MGET TOUCH WATCH)), key_of(pick(qw(h s z l))) ] },
	sub { [ pick(qw(SETNX GETSET APPEND INCRBYFLOAT)), key_of(pick(qw(h s z l))), 1 ], [ 'DEL', pick(qw(h s z l)) . pick(1, 3) ] },
	sub { [ 'EXPIRE', key_of(pick(qw(h s z l))), 5_000_000 ] },
	sub { [ 'SCAN', 0, 'TYPE', pick(qw(hash SET zset list string)), 'COUNT', 1000 ] });

# Functions that each return some commands.
sub collection_makers
{
	return @hash_makers, @set_makers, @sorted_set_makers, @list_makers, @key_makers;
}

# Sorts an aggregate by the first of every so many elements.
sub sort_elements
{
	my ($reply, $step) = @_;
	my $elements = $reply->[1];

	return if !ref $elements;
	@$elements = map { @$elements[ $_ .. $_ + $step - 1 ] }
	  sort { $elements->[$a][1] cmp $elements->[$b][1] } grep { $_ % $step == 0 } 0 .. $#$elements;
	return;
}

sub respell_numbers
{
	my ($reply) = @_;

	respell_numbers($_) for ref $reply->[1] ? @{ $reply->[1] } : ();
	$reply->[1] = sprintf '%.17g', $reply->[1] if ($reply->[1] // '') =~ /\A-?\d[\d.]*(?:e[-+]?\d+)?\z/;
	return;
}

# align_members(NAME, REPLY, IS_7_0): takes out of a reply what Redis leaves open: the order of some members, and
# the spelling of scores, in ZSCAN and in releases after 7.0.
sub align_members
{
	my ($name, $reply, $is_7_0) = @_;

	sort_elements($reply, 1) if $name =~ /^(?:HKEYS|HVALS|SMEMBERS|SPOP|SRANDMEMBER|SUNION|SINTER|SDIFF)$/;
	sort_elements($reply, 2) if $name eq 'HGETALL';
	sort_elements($reply->[1][1], $name eq 'SSCAN' ? 1 : 2) if $name =~ /^[HSZ]SCAN$/;
	respell_numbers($reply) if $name eq 'ZSCAN' || ($name =~ /^Z/ && !$is_7_0);
	return;
}

1;
