# The slowest writes: while the index grows, and in a full map that evicts for each one.
package Bench::Section::Latency;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages create_map drop_map map_stat sql use_module);
use Bench::Format   qw(duration);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(largest_megabytes option);
use Bench::Report   qw(table target);
use Bench::Workload qw(KEY_BYTES MB);
use List::Util      qw(max uniq);

my @METRICS = qw(p50 p99 p99.9 worst on-cpu);
my @PHASES  = ('index growing', 'full');

use constant EVICTING_WRITES => 500_000;

# A call's worst case that grew with the map would show as a ratio near that of the sizes.
use constant ALLOWED_GROWTH => 2;

sub run {
	use_module();

	my $largest = largest_megabytes();
	my @sizes   = uniq map { "${_}MB" } max(2, $largest / 64), $largest / 8, $largest;
	my $figures = in_turn({ what => 'write latency', unit => 'ns', rounds => few_rounds() },
		map { my $size = $_; ($size => sub { measure($size) }) } @sizes);
	my @rows;

	for my $phase (@PHASES) {
		for my $size (@sizes) {
			push @rows, ["$size, $phase", map { duration($figures->{"$size: $phase, $_"}{median}) } @METRICS];
		}

		my ($small, $large) = map { $figures->{"$_: $phase, on-cpu"}{least} } @sizes[0, -1];
		target("Worst write on the CPU, $sizes[-1], $phase", $sizes[0],
			duration($large) . ' to ' . duration($small), 'no growth (' . ALLOWED_GROWTH . "\N{U+D7} allowed)",
			$large <= ALLOWED_GROWTH * $small);
	}
	table('first-write', ['Size of the map', 'First write'], map { [$_, duration($figures->{"$_: first"}{median})] } @sizes);
	return table('latency', ['Write of a new key', 'p50', 'p99', 'p99.9', 'Worst', 'Worst on the CPU'], @rows);
}

# Before the evicting writes every item is read, so that none can be dropped at first sight.
sub measure {
	my ($size) = @_;
	my $value_size = option('VALUE_SIZE');
	my $items      = int(($size =~ s/MB//r) * MB / (KEY_BYTES + $value_size + 16));
	my $timed      = 'SELECT * FROM bench.write_latency(?, ?, ?, ?)';
	my %samples;

	create_map('timed', size => $size);
	$samples{first} = (sql($timed, 'timed', 0, 1, $value_size))[3];
	await_huge_pages();
	@samples{ map { "$PHASES[0], $_" } @METRICS } = sql($timed, 'timed', 1, $items - 1, $value_size);
	sql(q{SELECT bench.pass('timed', 'get', ?, ?)}, $items, $value_size);
	@samples{ map { "$PHASES[1], $_" } @METRICS } = sql($timed, 'timed', $items, EVICTING_WRITES, $value_size);
	map_stat('timed', 'evictions') > 0 or die "the map of $size evicted nothing\n";
	drop_map('timed');
	return \%samples;
}

1;
