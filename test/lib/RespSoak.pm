# The soak's clients of the Redis protocol.  Database 0 is the map "cache", and 1 is "tallies".
package RespSoak;

use strict;
use warnings;
use Digest::MD5 qw(md5_hex);
use Exporter 'import';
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

# Clients that leave in the middle of a request, of a transaction, or of a login.
sub come_and_go
{
	my ($node) = @_;

	login($node)->send_bytes("*2\r\n\$3\r\nGET\r\n\$90000\r\n" . 'x' x 50_000);
	login($node)->pipeline('SELECT 1', 'MULTI', 'INCR both');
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

		srand;
		until ($increments > 0 && time > $end)
		{
			use_items($client);
			$increments += grep { /^\d+$/ || $_ ne 'OK' && die $_ } @{ $client->pipeline('SELECT 1', ('INCR both') x 10, 'SELECT 0') };
			come_and_go($node) if $increments % 500 == 10;
			sleep 0.005;
		}
		return $increments;
	};
}

1;
