# Clients that work at once: writers against a hash table under one lock, and readers of one key.
package Bench::Section::Writers;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map sql);
use Bench::Drivers  qw(per_row);
use Bench::Format   qw(multiple plural rate spread);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(rate_table ratio speed_target table);
use Bench::Workload qw(key value);

sub run {
	create_full_map('items');
	create_full_map('ordinary', ordinary_pages => 1);
	sql("CREATE FUNCTION dynahash_set(text, text) RETURNS boolean STRICT LANGUAGE c AS '$ENV{SANDBOX}/dynahash.so'");

	# Filled as the maps are.  Left to the first writer, its entries would lie in the order of that one's keys.
	sql('SELECT count(dynahash_set(bench.key(n), ?)) FROM generate_series(0, ? - 1) n', value(), option('KEYS'));
	table('writers', ['Rows/s', 'One lock', 'partmap, ordinary pages', 'Ratio', 'partmap', 'Ratio'], map { writers($_) } 1, 2, 8);
	readers();
	return;
}

# The baseline is in PostgreSQL's main shared memory, so a map without huge pages runs beside it too.
sub writers {
	my ($clients) = @_;
	my $value   = connection(0)->quote(value());
	my $work    = plural($clients, 'writer');
	my $figures = in_turn(
		{ what => "per row, $work", unit => 'rows/s', rounds => ($clients == 2 ? 2 : 1) * option('ROUNDS') },
		'one lock'       => per_row("dynahash_set(k.key, $value)",              clients => $clients),
		'ordinary pages' => per_row("pm_set(k.key, $value, map => 'ordinary')", clients => $clients),
		partmap          => per_row("pm_set(k.key, $value, map => 'items')",    clients => $clients),
	);
	my %rate  = map { $_ => rate($figures->{$_}{median}) . ' ' . spread($figures->{$_}) } keys %$figures;
	my %ratio = map { $_ => ratio($figures, $_, 'one lock') } keys %$figures;

	if ($clients == 2) {
		speed_target("$work, per row",                 'dynahash under one LWLock', $ratio{partmap},          5);
		speed_target("$work, per row, ordinary pages", 'dynahash under one LWLock', $ratio{'ordinary pages'}, 5);
	}
	return [$work, $rate{'one lock'}, map { $rate{$_}, multiple($ratio{$_}) } 'ordinary pages', 'partmap'];
}

sub readers {
	my $read = sprintf q{pm_get('%s', 'items')}, key(0);
	my ($two, $one) = ('2 readers of one key', '1 reader of one key');
	my $figures = in_turn(
		{ what => 'per row, one key', unit => 'rows/s', rounds => 2 * option('ROUNDS') },
		$two => per_row($read, clients => 2),
		$one => per_row($read),
	);

	speed_target("$two, per row", '1 reader', ratio($figures, $two, $one), 1.6);
	return rate_table('readers', 'Rows/s', $figures, [$two, $one], $one);
}

1;
