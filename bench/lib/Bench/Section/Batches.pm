# A hundred keys in each round trip, against Redis MGET from the same client program.
package Bench::Section::Batches;

use strict;
use warnings;

use Bench::Chart    qw(bar_chart);
use Bench::Database qw(create_full_map create_full_table);
use Bench::Drivers  qw(round_trips);
use Bench::Format   qw(multiple plural rate spread);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Redis;
use Bench::Report   qw(headline ratio speed_target table);
use Bench::Workload qw(value);
use List::Util      qw(pairs);

use constant BATCH => 100;

my ($MGET, $TABLE) = ('Redis MGET', 'UNLOGGED table');
my %OURS = map { $_ => "pm_get_many, $_ result" } qw(text binary);

# The more skewed the keys, the more of them are in the processor's caches, which favours Redis.
my @DISTRIBUTIONS = (uniform => {}, Zipf => { zipf => 1 }, '100 hot' => { keys => BATCH });

sub run {
	my $redis = Bench::Peer::Redis->new;
	my (@rows, @bars, %figures);

	$redis->fill(option('KEYS'), value());
	create_full_map('items');
	create_full_table('for_reads');

	for (pairs @DISTRIBUTIONS) {
		my ($keys, $options) = @$_;
		my $figures = $figures{$keys} = measure($keys, $options, $redis->port);

		for my $name (grep { $figures->{$_} } @OURS{qw(binary text)}, $MGET, $TABLE) {
			my $figure = $figures->{$name};

			push @rows, [$keys, $name, rate($figure->{median}), spread($figure), $name eq $MGET ? () : multiple(ratio($figures, $name, $MGET))];
			push @bars, [$name eq $OURS{binary} ? "$keys keys: $name" : $name, $figure->{median}, rate($figure->{median}), scalar($name =~ /^pm_/)];
		}
		push @bars, [];
	}
	pop @bars;

	table('batches', ['Keys', 'Work', 'Round trips/s, ' . plural(option('CLIENTS'), 'client'), 'Spread', 'Ratio to MGET'], @rows);
	bar_chart('batches', 'Round trips per second, with 100 keys in each (longer is better)', @bars);
	speed_target("pm_get_many of 100 uniform keys, $_ result", $MGET, ratio($figures{uniform}, $OURS{$_}, $MGET), 1.25) for qw(binary text);
	return headline(
		'`pm_get_many` of 100 Zipf-distributed keys', rate($figures{Zipf}{ $OURS{text} }{median}) . '/s',
		multiple(ratio($figures{Zipf}, $OURS{text}, $MGET)) . " the rate of $MGET");
}

sub measure {
	my ($keys, $options, $redis_port) = @_;
	my $lookups = q{SELECT (SELECT value FROM for_reads WHERE key = k.key) FROM unnest($1::text[]) k(key)};

	return in_turn(
		{ what => "batches of $keys keys", unit => 'round trips/s' },
		$OURS{text}   => round_trips($options, 'text',   $ENV{PGPORT}, BATCH, q{SELECT pm_get_many($1, 'items')}),
		$MGET         => round_trips($options, 'redis',  $redis_port,  BATCH, 'MGET'),
		$OURS{binary} => round_trips($options, 'binary', $ENV{PGPORT}, BATCH, q{SELECT pm_get_many($1, 'items')}),
		$keys eq 'uniform' ? ($TABLE => round_trips('binary', $ENV{PGPORT}, BATCH, $lookups)) : (),
	);
}

1;
