# Throughput and lock waits by shards and clients, and a model of more cores than there are.
package Bench::Section::Shards;

use strict;
use warnings;

use Bench::Chart    qw(line_chart);
use Bench::Database qw(connection create_full_map map_stat);
use Bench::Drivers  qw(per_row);
use Bench::Format   qw(duration plural rate rounded whole);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(table);
use Bench::Workload qw(value);
use List::Util      qw(max);

my @SHARDS  = (1, 8, 32, 256, 1000);
my @CLIENTS = (1, 2, 8, 64);

use constant { MODEL_CORES => 64, SECONDS => 0.2 };

sub run {
	my (%rates, %waits, %reads);

	create_full_map("shards_$_", shards => $_) for @SHARDS;
	for my $clients (@CLIENTS) {
		my %load    = (clients => $clients, seconds => SECONDS, rows => max 1000, int 2 * option('KEYS') / $clients);
		my $figures = in_turn(
			{
				what   => 'per row, ' . plural($clients, 'client'),
				unit   => { writes => 'rows/s', reads => 'rows/s', waits => 'per million writes' },
				rounds => few_rounds()
			},
			map { plural($_, 'shard') => contender("shards_$_", %load) } @SHARDS
		);

		for my $shards (@SHARDS) {
			($rates{$shards}{$clients}, $waits{$shards}{$clients}, $reads{$shards}{$clients}) =
			  map { $figures->{ plural($shards, 'shard') . ": $_" }{median} } qw(writes waits reads);
		}
	}

	grid('shards-writes', 'Writes/s',                      \%rates, \&rate);
	grid('shards-waits',  'Lock waits per million writes', \%waits, \&whole);
	grid('shards-reads',  'Reads/s',                       \%reads, \&rate);
	line_chart(
		'shards',
		{ title => 'pm_set for each row of a query (higher is better)', x_label => 'Shards', y_label => 'Million writes per second', x => [map { [$_, whole($_)] } @SHARDS] },
		map { my $clients = $_; (plural($clients, 'client') => [map { $rates{$_}{$clients} / 1e6 } @SHARDS]) } @CLIENTS
	);
	model(\%rates);
	return;
}

sub contender {
	my ($map, %load) = @_;
	my $write = per_row(sprintf(q{pm_set(k.key, %s, map => '%s')}, connection(0)->quote(value()), $map), %load);
	my $read  = per_row("pm_get(k.key, '$map')", %load, seconds => SECONDS / 2);

	return sub {
		my ($waits, $writes) = map_stat($map, 'lock_waits, writes');
		my $rate = $write->();
		my ($waits_after, $writes_after) = map_stat($map, 'lock_waits, writes');

		return { writes => $rate, reads => $read->(), waits => 1e6 * ($waits_after - $waits) / ($writes_after - $writes) };
	};
}

sub grid {
	my ($name, $corner, $cells, $format) = @_;

	return table($name, [$corner, map { plural($_, 'client') } @CLIENTS],
		map { [plural($_, 'shard'), map { $format->($_) } @{ $cells->{$_} }{@CLIENTS}] } @SHARDS);
}

# Each core takes $free seconds for a write, plus its wait in an M/M/1 queue at a shard that serves
# one write in $busy seconds.  The rate that agrees with its own waiting is found by bisection.
sub modelled_rate {
	my ($shards, $free, $busy) = @_;
	my ($low, $high) = (0, $shards / $busy);

	for (1 .. 50) {
		my $rate = ($low + $high) / 2;
		my $load = $rate * $busy / $shards;

		($rate * ($free + $busy * $load / (1 - $load)) < MODEL_CORES ? $low : $high) = $rate;
	}
	return $low;
}

sub model {
	my ($rates) = @_;
	my $free    = 2 / max map { $_->{2} } values %$rates;
	my $busy    = 1 / $rates->{1}{2};

	table('model-inputs', ['Measured input', 'Time'],
		['A write by one of two clients, at the best number of shards', duration(1e9 * $free)],
		['A write at a shard that two clients fight over',              duration(1e9 * $busy)]);
	return table(
		'model',
		['Model of 64 cores, not measured', 'Writes/s', 'Cores at work'],
		map {
			my $rate = modelled_rate($_, $free, $busy);
			[plural($_, 'shard'), rate($rate), rounded($rate * $free)]
		} @SHARDS);
}

1;
