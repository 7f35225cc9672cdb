# Hit ratios: against the textbook policies, when those hold as many items.
package Bench::Section::Hits;

use strict;
use warnings;

use Bench::Database qw(connection create_map drop_map sql);
use Bench::Format   qw(percent whole);
use Bench::Measure  qw(in_turn);
use Bench::Report    qw(progress table target);
use Bench::Simulator qw(lru_hits s3fifo_hits);
use Bench::Trace     qw(traces);
use Bench::Workload  qw(KEY_BYTES MB key value);
use List::Util       qw(max);
use POSIX            qw(ceil);

use constant { TYPICAL_EXTRA => 32, PERCENT_HELD => 10 };

my %UNITS = (hits => '%', items => 'items');

sub run {
	my @rows;

	for my $trace (traces()) {
		progress("loading $trace->{name}");
		load($trace);
		push @rows, at_equal_items($trace, PERCENT_HELD);
		sql('DROP TABLE trace');
	}
	return table('hits', ['Trace', 'Items held', 'partmap', 'S3-FIFO', 'LRU'], @rows);
}

sub load {
	my ($trace) = @_;
	my $position = 0;

	sql('CREATE TEMPORARY TABLE trace (position integer, key text)');
	connection(0)->do('COPY trace FROM STDIN');
	connection(0)->pg_putcopydata($position++ . "\t" . key($_) . "\n") for @{ $trace->{requests} };
	connection(0)->pg_putcopyend;
	return;
}

# The items held are the mean over the last quarter of the trace.
sub replay_on_map {
	my ($trace, $megabytes, $value_bytes) = @_;
	my $requests = @{ $trace->{requests} };

	create_map('replayed', size => "${megabytes}MB");
	my ($misses, $items) = sql(<<~'SQL', value($value_bytes), int 0.75 * $requests);
		SELECT count(CASE WHEN pm_get(key, 'replayed') IS NULL THEN pm_set(key, ?::text, map => 'replayed') END),
		       round(avg(CASE WHEN position >= ? AND position % 16 = 0 THEN pm_count('replayed') END))
		FROM trace
		SQL
	drop_map('replayed');
	return { hits => 100 - 100 * $misses / $requests, items => $items };
}

sub simulated {
	my ($policy, $trace, $items) = @_;

	return { hits => 100 * $policy->($trace->{requests}, $items) / @{ $trace->{requests} }, items => $items };
}

# A map's size is in bytes, so the values are made as large as leaves room for the items wanted.
sub at_equal_items {
	my ($trace, $share) = @_;
	my $wanted      = $trace->{keys} * $share / 100;
	my $megabytes   = ceil($wanted * 200 / MB);
	my $value_bytes = int($megabytes * MB / $wanted - KEY_BYTES - TYPICAL_EXTRA);
	my $trial       = replay_on_map($trace, $megabytes, $value_bytes);

	$value_bytes = max 1, int(($value_bytes + KEY_BYTES + TYPICAL_EXTRA) * $trial->{items} / $wanted - KEY_BYTES - TYPICAL_EXTRA);

	my $ours    = replay_on_map($trace, $megabytes, $value_bytes);
	my $figures = in_turn(
		{ what => "$trace->{name}, $share% of the keys", unit => \%UNITS, rounds => 1 },
		partmap   => sub { $ours },
		'S3-FIFO' => sub { simulated(\&s3fifo_hits, $trace, $ours->{items}) },
		LRU       => sub { simulated(\&lru_hits,    $trace, $ours->{items}) },
	);
	my @hits = map { $figures->{"$_: hits"}{median} } 'partmap', 'S3-FIFO', 'LRU';
	my $lead = $hits[0] - $hits[1];

	target("Hit ratio, $trace->{name}, $share% of the keys", 'S3-FIFO', sprintf('%+.2f points', $lead), 'at least -0.5', $lead >= -0.5);
	return [$trace->{name}, whole($ours->{items}), map { percent($_) } @hits];
}

1;
