# Round trips against Redis, from the same client program.
package Bench::Section::Redis;

use strict;
use warnings;

use Bench::Chart    qw(bar_chart);
use Bench::Database qw(create_full_map create_full_table);
use Bench::Drivers  qw(round_trips);
use Bench::Format   qw(multiple plural rate);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Redis;
use Bench::Report   qw(headline rate_table ratio speed_target);
use Bench::Workload qw(value);

use constant BATCH => 100;

sub run {
	my $redis = Bench::Peer::Redis->new;

	$redis->fill(option('KEYS'), value());
	create_full_map('items');
	create_full_table('for_reads');
	batches($redis->port);
	single_calls($redis->port);
	return;
}

sub batches {
	my ($port) = @_;
	my ($mget, $table) = ('Redis MGET', 'UNLOGGED table, 100 lookups');
	my %ours    = map { $_ => "pm_get_many, $_ result" } qw(text binary);
	my $figures = in_turn(
		{ what => '100 keys per round trip', unit => 'round trips/s' },
		(map { $ours{$_} => round_trips($_, $ENV{PGPORT}, BATCH, q{SELECT pm_get_many($1, 'items')}) } qw(text binary)),
		$mget  => round_trips('redis', $port, BATCH, 'MGET'),
		$table => round_trips('binary', $ENV{PGPORT}, BATCH, <<~'SQL'),
			SELECT (SELECT value FROM for_reads WHERE key = k.key) FROM unnest($1::text[]) k(key)
			SQL
	);

	rate_table('batches', 'Round trips/s, ' . plural(option('CLIENTS'), 'client'),
		$figures, $mget, map { [$_, $mget] } @ours{qw(binary text)}, $table);
	bar_chart('batches', 'Round trips per second, with 100 keys in each (longer is better)',
		map { [$_, $figures->{$_}{median}, rate($figures->{$_}{median}), scalar(/^pm_/)] } @ours{qw(binary text)}, $mget, $table);
	speed_target("pm_get_many of 100 keys, $_ result", $mget, ratio($figures, $ours{$_}, $mget), 1.25) for qw(binary text);
	headline('`pm_get_many` of 100 keys per round trip', rate($figures->{ $ours{text} }{median}) . '/s',
		multiple(ratio($figures, $ours{text}, $mget)) . " the rate of $mget");
	return;
}

sub single_calls {
	my ($port) = @_;
	my $figures = in_turn(
		{ what => 'one key per round trip', unit => 'round trips/s', rounds => few_rounds() },
		'Redis GET' => round_trips('redis', $port,        1, 'GET'),
		pm_get      => round_trips('text',  $ENV{PGPORT}, 1, q{SELECT pm_get($1, 'items')}),
		'Redis SET' => round_trips('redis', $port,        1, 'SET', value()),
		pm_set      => round_trips('text',  $ENV{PGPORT}, 1, q{SELECT pm_set($1, $2::text, map => 'items')}, value()),
	);

	rate_table('single-calls', 'Round trips/s, ' . plural(option('CLIENTS'), 'client'),
		$figures, 'Redis GET', ['pm_get', 'Redis GET'], 'Redis SET', ['pm_set', 'Redis SET']);
	headline('One `pm_get` per round trip, beside Redis', rate($figures->{pm_get}{median}) . '/s',
		multiple(ratio($figures, 'pm_get', 'Redis GET')) . ' the rate of Redis GET');
	return;
}

1;
