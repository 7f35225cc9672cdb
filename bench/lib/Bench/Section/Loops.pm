# Calls from C, against PostgreSQL's own shared hash table.
package Bench::Section::Loops;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map sql use_module);
use Bench::Drivers  qw(c_loop);
use Bench::Format   qw(multiple plural rate spread);
use Bench::Measure  qw(in_turn many_rounds);
use Bench::Options  qw(option);
use Bench::Report   qw(ratio speed_target table);

sub run {
	my @rows;

	use_module();
	create_full_map('items');
	connection(1)->do('SELECT bench.dshash_attach(?, ?)', undef, sql('SELECT * FROM bench.dshash_create()'));
	sql(q{SELECT bench.pass(NULL, 'set', ?, ?)}, option('KEYS'), option('VALUE_SIZE'));

	for my $operation (qw(get set)) {
		for my $clients (1, 2) {
			my $work    = "$operation, " . plural($clients, 'backend');
			my $figures = in_turn(
				{ what => "C loop, $work", unit => 'calls/s', rounds => many_rounds() },
				dshash  => c_loop(undef,   $operation,          clients => $clients),
				partmap => c_loop('items', $operation,          clients => $clients),
				batches => c_loop('items', "${operation}_many", clients => $clients),
			);
			my %rate  = map { $_ => rate($figures->{$_}{median}) . ' ' . spread($figures->{$_}) } keys %$figures;
			my %ratio = map { $_ => ratio($figures, $_, 'dshash') } keys %$figures;

			push @rows, [$work, $rate{dshash}, map { $rate{$_}, multiple($ratio{$_}) } qw(partmap batches)];
			speed_target("C loop: $work",            'dshash', $ratio{partmap}, 2);
			speed_target("C loop in batches: $work", 'dshash', $ratio{batches}, 4.13);
		}
	}
	return table('loops', ['Calls per second', 'dshash', 'partmap', 'Ratio', 'partmap in batches', 'Ratio'], @rows);
}

1;
