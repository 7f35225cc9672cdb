# One call for each round trip, against a table, a statement that does nothing, and Redis.
package Bench::Section::Trips;

use strict;
use warnings;

use Bench::Database qw(create_full_map create_full_table);
use Bench::Drivers  qw(round_trips);
use Bench::Format   qw(multiple plural rate);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Redis;
use Bench::Report   qw(headline rate_table ratio speed_target);
use Bench::Workload qw(value);

my ($NOOP, $SELECT, $UPSERT) = ('a no-op SELECT', 'UNLOGGED table, SELECT', 'UNLOGGED table, upsert');

my %STATEMENTS = (
	$NOOP   => q{SELECT $1::text},
	pm_get  => q{SELECT pm_get($1, 'items')},
	pm_set  => q{SELECT pm_set($1, $2::text, map => 'items')},
	$SELECT => q{SELECT value FROM for_reads WHERE key = $1},
	$UPSERT => q{INSERT INTO for_writes VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value RETURNING true},
);

sub run {
	create_full_map('items');
	create_full_table('for_reads');
	create_full_table('for_writes', for_writes => 1);
	prepared();
	unprepared();
	return;
}

sub statement {
	my ($name, %options) = @_;
	my $text = $STATEMENTS{$name};

	return ($name => round_trips(\%options, 'text', $ENV{PGPORT}, 1, $text, $text =~ /\$2/ ? value() : ()));
}

sub heading {
	return 'Round trips/s, ' . plural(option('CLIENTS'), 'client');
}

sub prepared {
	my $clients = plural(option('CLIENTS'), 'client');
	my $redis   = Bench::Peer::Redis->new;

	$redis->fill(option('KEYS'), value());

	my $figures = in_turn(
		{ what => 'one key per round trip', unit => 'round trips/s' },
		'Redis GET' => round_trips('redis', $redis->port, 1, 'GET'),
		(map { statement($_) } $SELECT, 'pm_get', $NOOP, 'pm_set', $UPSERT),
		'Redis SET' => round_trips('redis', $redis->port, 1, 'SET', value()),
	);

	rate_table('trips', heading(), $figures, $NOOP, (map { [$_, $NOOP] } 'pm_get', $SELECT, 'pm_set', $UPSERT),
		['Redis GET', 'pm_get'], ['Redis SET', 'pm_set']);
	speed_target("One $_ per round trip, $clients", $NOOP, ratio($figures, $_, $NOOP), 0.85) for qw(pm_get pm_set);
	return headline("One `pm_get` per round trip, $clients", rate($figures->{pm_get}{median}) . '/s',
		multiple(ratio($figures, 'pm_get', 'Redis GET')) . ' the rate of Redis GET');
}

sub unprepared {
	my $figures = in_turn({ what => 'unprepared statements', unit => 'round trips/s', rounds => few_rounds() },
		map { statement($_, unprepared => 1) } $SELECT, 'pm_get', 'pm_set', $UPSERT);

	return rate_table('unprepared', heading(), $figures, ['pm_get', $SELECT], $SELECT, ['pm_set', $UPSERT], $UPSERT);
}

1;
