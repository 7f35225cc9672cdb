# Calls from C, against PostgreSQL's own shared hash table.
package Bench::Section::Loops;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map has_huge_pages sql use_module);
use Bench::Drivers  qw(c_loop);
use Bench::Format   qw(multiple plural rate spread);
use Bench::Measure  qw(in_turn many_rounds);
use Bench::Options  qw(option);
use Bench::Report   qw(ratio speed_target table);
use Bench::Workload qw(MB);

# The least ratios to dshash: for single calls, and in batches.
my %TARGETS = (get => [2, 5], set => [1.7, 4.13]);

sub run {
	use_module();
	compare('loops',          ordinary_pages => 0, rounds => many_rounds(), targets => 1);
	compare('loops-ordinary', ordinary_pages => 1, rounds => option('ROUNDS'));
	return;
}

sub create_full_dshash {
	my ($huge_pages) = @_;
	my $bytes   = 16 * MB + 2 * option('KEYS') * (option('VALUE_SIZE') + 96);
	my @handles = sql('SELECT * FROM bench.dshash_create(?, ?)', $bytes, $huge_pages);

	connection(1)->do('SELECT bench.dshash_attach(?, ?, ?)', undef, @handles, $huge_pages);
	return sql(q{SELECT bench.pass(NULL, 'set', ?, ?)}, option('KEYS'), option('VALUE_SIZE'));
}

# The map and dshash get the same kind of pages.
sub compare {
	my ($name, %options) = @_;
	my $map = $options{ordinary_pages} ? 'ordinary' : 'items';
	my @rows;

	create_full_map($map, ordinary_pages => $options{ordinary_pages});
	create_full_dshash(has_huge_pages() && !$options{ordinary_pages} ? 'true' : 'false');
	for my $operation (qw(get set)) {
		for my $clients (1, 2) {
			my $work    = "$operation, " . plural($clients, 'backend');
			my $figures = in_turn(
				{ what => "C loop, $work" . ($options{ordinary_pages} ? ', ordinary pages' : ''), unit => 'calls/s', rounds => $options{rounds} },
				dshash  => c_loop(undef, $operation,          clients => $clients),
				partmap => c_loop($map,  $operation,          clients => $clients),
				batches => c_loop($map,  "${operation}_many", clients => $clients),
			);
			my %rate  = map { $_ => rate($figures->{$_}{median}) . ' ' . spread($figures->{$_}) } keys %$figures;
			my %ratio = map { $_ => ratio($figures, $_, 'dshash') } keys %$figures;

			push @rows, [$work, $rate{dshash}, map { $rate{$_}, multiple($ratio{$_}) } qw(partmap batches)];
			next if !$options{targets};
			speed_target("C loop: $work",            'dshash', $ratio{partmap}, $TARGETS{$operation}[0]);
			speed_target("C loop in batches: $work", 'dshash', $ratio{batches}, $TARGETS{$operation}[1]);
		}
	}
	return table($name, ['Calls per second', 'dshash', 'partmap', 'Ratio', 'partmap in batches', 'Ratio'], @rows);
}

1;
