# The soak's clients of the Redis protocol.  Database 0 is the map "cache", and 1 is "tallies".
package RespSoak;

use strict;
use warnings;
use Digest::MD5 qw(md5_hex);
use Exporter 'import';
use List::Util qw(sum0);
use PartmapResp;
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(soak_client);

# As value_for() and belongs() in the soak's SQL.
sub value_for
{
	my ($key) = @_;

	return md5_hex($key) x int(rand()**8 * 600);
}

sub check_values
{
	my ($keys, $values) = @_;

	for my $i (grep { defined $values->[$_] } 0 .. $#$keys)
	{
		die "key $keys->[$i] has the value $values->[$i]" if $values->[$i] ne md5_hex($keys->[$i]) x (length($values->[$i]) / 32);
	}
	return;
}

sub use_items
{
	my ($client) = @_;
	my @keys = map { int rand 3000 } 1 .. 40;
	my @odd_keys = map { "\xff$_" } @keys[ 0 .. 4 ];
	my $replies = $client->pipeline(
		[ 'MSET', map { $_ => value_for($_) } @keys[ 0 .. 9 ], @odd_keys ],
		(map { [ 'SET', $_, value_for($_), 'PX', 50, 'NX' ] } @keys[ 10 .. 14 ]),
		[ 'PEXPIRE', $keys[15], 20 ],
		[ 'DEL', @keys[ 16 .. 19 ] ],
		[ 'KEYS', '29*' ],
		'DBSIZE', 'MULTI', [ 'GETSET', $keys[0], value_for($keys[0]) ], [ 'GETDEL', $keys[1] ], 'EXEC',
		[ 'MGET', @keys, @odd_keys ]);

	die $_ for grep { /^-|^\(closed/ } grep { defined } @$replies;
	check_values([ @keys[ 0, 1 ] ], $replies->[-2]);
	check_values([ @keys, @odd_keys ], $replies->[-1]);
	return;
}

# Collections among the items that are evicted, cleared and resized.  Each may vanish, but only whole:
# its members come and go in pairs, and a member's value follows from its name.
sub use_collections
{
	my ($client) = @_;
	my ($hash, $set, $sorted, $list) = map { "$_:" . int rand 5 } qw(hash set sorted list);
	my @new = map { $_, -$_ } map { 1 + int rand 150 } 0 .. rand()**8 * 100;
	my @old = map { $_, -$_ } map { 1 + int rand 150 } 1 .. 20;
	my $replies = $client->pipeline(
		[ 'HSET', $hash, map { $_ => md5_hex($_) } @new ], [ 'HDEL', $hash, @old ],
		[ 'SADD', $set, @new ], [ 'SREM', $set, @old ], [ 'SUNIONSTORE', 'set:0', $set, 'set:1' ],
		[ 'ZADD', $sorted, map { $_ => $_ } @new ], [ 'ZREM', $sorted, @old ], [ 'PEXPIRE', $sorted, 1 + int rand 3000 ],
		[ 'LPUSH', $list, @new ], [ 'LTRIM', $list, 0, 299 ],
		[ 'HGETALL', $hash ], [ 'SMEMBERS', $set ], [ 'ZRANGE', $sorted, 0, -1 ], [ 'LRANGE', $list, 0, -1 ]);

	die $_ for grep { /^-|^\(closed/ } @$replies;
	my ($fields, @members) = @$replies[ -4 .. -1 ];
	my %fields = @$fields;

	die "$hash has a wrong value" if grep { $fields{$_} ne md5_hex($_) } keys %fields;
	die "$sorted is out of order" if "@{ $members[1] }" ne join ' ', sort { $a <=> $b } @{ $members[1] };
	die "a collection is not whole: @$_" for grep { sum0(@$_) != 0 } [ keys %fields ], @members;
	$client->call('RENAME', $set, 'set:' . int rand 5) =~ /^(?:OK|-ERR no such key)$/ or die "could not rename $set";
	return;
}

# Increments the key "both" in each way that there is, and returns how often.
sub count
{
	my ($client, $has_lua) = @_;

	# A script of its own each time, now and then, so that the caches of scripts fill.
	my $script = q{return redis.call('INCR', KEYS[1]) -- } . int rand()**8 * 1e6;
	my $replies = $client->pipeline('SELECT 1', ('INCR both') x 8, $has_lua ? [ 'EVAL', $script, 1, 'both' ] : (),
		'WATCH both nothing', 'MULTI', 'INCR both', 'EXEC', 'SELECT 0');

	return scalar grep { /^\d+$/ || !/^(?:OK|QUEUED)$/ && die $_ } map { ref $_ ? @$_ : $_ // () } @$replies;
}

# Each message comes once and in its turn, by its channel and by a pattern.
sub send_message
{
	my ($client, $subscriber, $channel, $number) = @_;
	my $message = "$number " . value_for($number);

	$client->call('PUBLISH', $channel, $message) eq 2 or die "message $number had not two recipients";
	$subscriber->reply->[-1] eq $message or die "message $number did not come" for 1, 2;
	return;
}

# Clients that leave in the middle of a request, of a transaction, of a subscription, or of a login.
sub come_and_go
{
	my ($node) = @_;

	login($node)->send_bytes("*2\r\n\$3\r\nGET\r\n\$90000\r\n" . 'x' x 50_000);
	login($node)->pipeline('SELECT 1', 'WATCH both', 'MULTI', 'INCR both');
	login($node)->pipeline('SUBSCRIBE passing' . rand, 'PSUBSCRIBE passing*');
	stranger($node)->start(qw(AUTH app wrong));
	return;
}

# soak_client(NODE, CLIENT, SECONDS): code that works for that long.  It returns how often it has
# incremented the key "both", or dies at a wrong reply.
sub soak_client
{
	my ($node, $client, $seconds) = @_;

	return sub {
		my $end = time + $seconds;
		my $increments = 0;
		my $has_lua = $client->call('EVAL', 'return 1', 0) eq 1;
		my $subscriber = login($node);
		my $channel = "soak:$$:";

		srand;
		$subscriber->pipeline("SUBSCRIBE $channel", "PSUBSCRIBE $channel*");
		for (my $round = 0; $round == 0 || time < $end; $round++)
		{
			use_items($client);
			use_collections($client);
			send_message($client, $subscriber, $channel, $round);
			$increments += count($client, $has_lua);
			come_and_go($node) if $round % 50 == 0;
			sleep 0.005;
		}
		return $increments;
	};
}

1;
