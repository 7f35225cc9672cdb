# Calls from C, against PostgreSQL's own shared hash table.
package Bench::Section::Loops;

use strict;
use warnings;

use Bench::Database qw(create_full_map has_huge_pages sql use_module);
use Bench::Drivers  qw(c_loop);
use Bench::Format   qw(multiple);
use Bench::Measure  qw(in_turn many_rounds);
use Bench::Options  qw(option);
use Bench::Report   qw(rate_cell ratio speed_target table);
use Bench::Workload qw(MB);

# The least ratios to dshash: for single calls, and in batches.
my %TARGETS = (get => [2.1, 5], set => [1.7, 4.13]);

# The map and dshash get the same kind of pages.
sub run {
	use_module();
	create_full_map('items');
	sql('SELECT bench.dshash_create(?, ?)', 16 * MB + 2 * option('KEYS') * (option('VALUE_SIZE') + 96), has_huge_pages() ? 'true' : 'false');
	sql(q{SELECT bench.pass(NULL, 'set', ?, ?)}, option('KEYS'), option('VALUE_SIZE'));
	return table('loops', ['Calls/s', 'dshash', 'partmap', 'Ratio', 'In batches', 'Ratio'], map { compare($_) } qw(get set));
}

sub compare {
	my ($operation) = @_;
	my $figures = in_turn(
		{ what => "$operation in C", unit => 'calls/s', rounds => many_rounds() },
		dshash  => c_loop(undef,   $operation),
		partmap => c_loop('items', $operation),
		batches => c_loop('items', "${operation}_many"),
	);
	my %ratio = map { $_ => ratio($figures, $_, 'dshash') } qw(partmap batches);

	speed_target("$operation in C",             'dshash', $ratio{partmap}, $TARGETS{$operation}[0]);
	speed_target("$operation in C, in batches", 'dshash', $ratio{batches}, $TARGETS{$operation}[1]);
	return [$operation, rate_cell($figures->{dshash}), map { rate_cell($figures->{$_}), multiple($ratio{$_}) } qw(partmap batches)];
}

1;
