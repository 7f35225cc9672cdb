# How long a resize takes, and how long it holds up another connection's calls.
package Bench::Section::Resize;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages connection create_full_map map_stat size_for sql);
use Bench::Format   qw(duration whole);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(table target);
use Bench::Workload qw(MB value);
use DBD::Pg         qw(:async);
use List::Util      qw(min);
use Time::HiRes     qw(clock_gettime sleep CLOCK_MONOTONIC);

# Calls are timed from a little before the work to a little after, so they meet its start and its end.
use constant MARGIN_SECONDS => 0.1;

sub run {
	my $keys      = min 1_000_000, option('LARGEST');
	my $megabytes = size_for($keys) =~ s/MB//r;
	my $last_seconds;

	create_full_map('resized', keys => $keys);
	slowest_call_during($keys, sub { });

	my $figures = in_turn(
		{ what => 'resize', unit => { time => 'ns', slowest => 'ns', share => '%', '' => 'ns' } },
		resize => sub {
			$megabytes += 16;
			($last_seconds, my $slowest) = slowest_call_during($keys, sub { resize($megabytes) });
			await_huge_pages();
			return { time => 1e9 * $last_seconds, slowest => 1e9 * $slowest, share => 100 * $slowest / $last_seconds };
		},
		idle => sub { 1e9 * (slowest_call_during($keys, sub { sleep $last_seconds }))[1] },
	);
	my $share = $figures->{'resize: share'}{median};
	my $items = whole($keys) . ' items';

	map_stat('resized', 'items') == $keys or die "the resized map lost items\n";
	target("Slowest call during a resize of $items", "the resize's time", sprintf('%.2f%%', $share), 'under 1%', $share < 1);
	return table(
		'resize', ["A map of $items", 'Median round', 'Worst round'],
		map { [$_->[0], map { duration($_) } @{ $figures->{ $_->[1] } }{qw(median greatest)}] }
		  ['The resize',                           'resize: time'],
		['Slowest call of another connection',     'resize: slowest'],
		['The same, for as long with no resize', 'idle']);
}

# Reading the statistics waits for the end of the resize.
sub resize {
	my ($megabytes) = @_;

	sql("ALTER FOREIGN TABLE resized OPTIONS (SET size '${megabytes}MB')");
	map_stat('resized', 'size_bytes') > ($megabytes - 1) * MB or die "the resize was declined\n";
	return;
}

# Returns the seconds that the work took, and those of the slowest call that ran meanwhile.
sub slowest_call_during {
	my ($keys, $work) = @_;
	my $calls = connection(1)->prepare(q{CALL bench.slowest_call('resized', ?, ?, NULL)}, { pg_async => PG_ASYNC });

	sql('SELECT pg_advisory_lock(1)');
	$calls->execute($keys, value());
	sleep MARGIN_SECONDS;

	my $start = clock_gettime(CLOCK_MONOTONIC);
	$work->();
	my $seconds = clock_gettime(CLOCK_MONOTONIC) - $start;

	sleep MARGIN_SECONDS;
	sql('SELECT pg_advisory_unlock(1)');
	$calls->pg_result;
	return ($seconds, $calls->fetchall_arrayref->[0][0]);
}

1;
