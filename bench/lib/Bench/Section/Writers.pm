# Writers that work at once, against a hash table under one lock.
package Bench::Section::Writers;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map sql);
use Bench::Drivers  qw(per_row);
use Bench::Format   qw(multiple plural);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(rate_cell ratio speed_target table);
use Bench::Workload qw(value);

# The least ratio, by the number of writers.
my %TARGETS = (2 => 4.13, 8 => 3.5);

sub run {
	create_full_map('items');
	sql("CREATE FUNCTION dynahash_set(text, text) RETURNS boolean STRICT LANGUAGE c AS '$ENV{SANDBOX}/dynahash.so'");

	# Filled as the map is.  Left to the first writer, its entries would lie in the order of that one's keys.
	sql('SELECT count(dynahash_set(bench.key(n), ?)) FROM generate_series(0, ? - 1) n', value(), option('KEYS'));
	return table('writers', ['Rows/s', 'One lock', 'partmap', 'Ratio'], map { writers($_) } 1, 2, 8);
}

sub writers {
	my ($clients) = @_;
	my $value     = connection(0)->quote(value());
	my $work      = plural($clients, 'writer');
	my $figures   = in_turn(
		{ what => $work, unit => 'rows/s', rounds => 2 * option('ROUNDS') },
		'one lock' => per_row("dynahash_set(k.key, $value)",           clients => $clients),
		partmap    => per_row("pm_set(k.key, $value, map => 'items')", clients => $clients),
	);
	my $ratio = ratio($figures, 'partmap', 'one lock');

	speed_target($work, 'dynahash under one LWLock', $ratio, $TARGETS{$clients}) if $TARGETS{$clients};
	return [$work, (map { rate_cell($figures->{$_}) } 'one lock', 'partmap'), multiple($ratio)];
}

1;
