# A statement for each round trip, against a table and against Redis, from one client program.
package Bench::Section::Trips;

use strict;
use warnings;

use Bench::Database qw(create_full_map create_full_table);
use Bench::Drivers  qw(round_trips);
use Bench::Format   qw(multiple);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Redis;
use Bench::Report   qw(headline rate_cell ratio table);
use Bench::Workload qw(value);

# The statement on a map, the one on a table, and Redis's command.
my @GET  = (q{SELECT pm_get($1, 'items')}, q{SELECT value FROM for_reads WHERE key = $1}, 'GET');
my @MANY = (q{SELECT pm_get_many($1, 'items')}, q{SELECT (SELECT value FROM for_reads WHERE key = k.key) FROM unnest($1::text[]) k(key)}, 'MGET');
my @SET  = (
	q{SELECT pm_set($1, $2::text, map => 'items')},
	q{INSERT INTO for_writes VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value RETURNING true}, 'SET'
);

sub run {
	my $redis = Bench::Peer::Redis->new;

	$redis->fill(option('KEYS'), value());
	create_full_map('items');
	create_full_table('for_reads');
	create_full_table('for_writes', for_writes => 1);

	return table(
		'trips', ['Round trips/s', 'partmap', 'UNLOGGED table', $redis->name, 'Ratio to Redis'],
		compare($redis, '`pm_get`',                  \@GET,  headline   => 1),
		compare($redis, '`pm_get`, not prepared',    \@GET,  unprepared => 1),
		compare($redis, '`pm_set`',                  \@SET,  value      => value()),
		compare($redis, '`pm_get_many` of 100 keys', \@MANY, batch      => 100, zipf => 1),
	);
}

sub compare {
	my ($redis, $work, $commands, %options) = @_;
	my ($batch, @value) = ($options{batch} // 1, $options{value} // ());
	my $figures = in_turn(
		{ what => $work, unit => 'round trips/s', rounds => few_rounds() },
		table   => round_trips(\%options, 'text',  $ENV{PGPORT}, $batch, $commands->[1], @value),
		partmap => round_trips(\%options, 'text',  $ENV{PGPORT}, $batch, $commands->[0], @value),
		Redis   => round_trips(\%options, 'redis', $redis->port, $batch, $commands->[2], @value),
	);
	my $ratio = multiple(ratio($figures, 'partmap', 'Redis'));

	headline("One $work for each round trip", "$ratio the rate of " . $redis->name) if $options{headline};
	return [$work, (map { rate_cell($figures->{$_}) } qw(partmap table Redis)), $ratio];
}

1;
