# The cost of a call as the map outgrows the processor caches.
package Bench::Section::Scale;

use strict;
use warnings;

use Bench::Chart    qw(line_chart);
use Bench::Database qw(create_full_map drop_map map_stat sql use_module);
use Bench::Drivers  qw(c_loop per_row);
use Bench::Format   qw(duration rounded whole);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(table);
use Bench::Workload qw(MB);

my @WORKS = ('pm_get per row', 'the same, ordinary pages', 'set in C', 'get in C', 'get in batches', 'one memory read');

# A sample of keys this large is still far more than the caches hold.
use constant MOST_ROWS => 1_000_000;

sub run {
	my @counts = grep { $_ <= option('LARGEST') } map { 10**$_ } 4 .. 8;
	my (@rows, %costs);

	use_module();
	for my $keys (@counts) {
		create_full_map('scaled',   keys => $keys);
		create_full_map('ordinary', keys => $keys, ordinary_pages => 1);

		my $bytes = map_stat('scaled', 'used_bytes');
		my %rates = (
			$WORKS[0] => per_row(q{pm_get(k.key, 'scaled')},   keys => $keys, rows => MOST_ROWS),
			$WORKS[1] => per_row(q{pm_get(k.key, 'ordinary')}, keys => $keys, rows => MOST_ROWS),
			$WORKS[2] => c_loop('scaled', 'set',      keys => $keys),
			$WORKS[3] => c_loop('scaled', 'get',      keys => $keys),
			$WORKS[4] => c_loop('scaled', 'get_many', keys => $keys),
			$WORKS[5] => sub { 1e9 / sql(q{SELECT bench.memory_latency('scaled', ?)}, $bytes) },
		);
		my $figures = in_turn({ what => whole($keys) . ' keys', unit => 'ns', rounds => few_rounds() },
			map { my $rate = $rates{$_}; ($_ => sub { 1e9 / $rate->() }) } @WORKS);

		push @rows, [whole($keys), rounded($bytes / MB) . ' MB', map { duration($figures->{$_}{median}) } @WORKS];
		push @{ $costs{$_} }, $figures->{$_}{median} for @WORKS;
		drop_map($_) for qw(scaled ordinary);
	}

	table('scale', ['Keys', 'In use', @WORKS], @rows);
	return line_chart(
		'scale',
		{ title => 'Cost of a call on a random key (lower is better)', x_label => 'Keys in the map', y_label => 'Nanoseconds', x => [map { [$_, whole($_)] } @counts] },
		map { $_ => $costs{$_} } @WORKS
	);
}

1;
