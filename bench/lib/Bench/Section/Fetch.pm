# What a hit of pm_fetch costs and saves, what a fetch costs that cannot hit, and what keeping it fresh adds to a write.
package Bench::Section::Fetch;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map map_stat sql together);
use Bench::Drivers  qw(per_row);
use Bench::File     qw(read_file);
use Bench::Format   qw(duration multiple plural spread);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(rate_table ratio table target);
use FindBin         qw($RealBin);

sub run {
	create_full_map('summaries', loader => 'public.load_summary');
	create_full_map('names',     loader => 'public.load_name');
	sql(q{SELECT set_config('bench.keys', ?, false)}, option('KEYS'));
	connection(0)->do(read_file("$RealBin/fetch.sql"));
	sql('VACUUM (FREEZE, ANALYZE) regions, customers, orders, plain, triggered');
	hits();
	bypasses();
	trigger();
	sql('DROP TABLE regions, customers, orders, plain, triggered CASCADE');
	return;
}

sub hits {
	my ($fetch, $join) = ('pm_fetch, a hit', 'the join of three tables');
	my $fetches = per_row(q{pm_fetch(k.key, 'summaries')});
	my $writes  = map_stat('summaries', 'writes');
	my $figures = in_turn(
		{ what => 'pm_fetch', unit => 'rows/s' },
		pm_get => per_row(q{pm_get(k.key, 'summaries')}),
		$fetch => $fetches,
		$join  => per_row('(SELECT value FROM summary WHERE key = k.key)'),
	);
	my $cost = ratio($figures, 'pm_get', $fetch);

	map_stat('summaries', 'writes') == $writes or die "pm_fetch missed while its hits were being measured\n";
	rate_table('fetch', 'Rows/s', $figures, 'pm_get', [$fetch, 'pm_get'], [$fetch, $join], $join);
	target('Cost of a pm_fetch hit', 'pm_get', multiple($cost), "at most 1.25\N{U+D7}", $cost <= 1.25);
	return;
}

# Each case is an expression of the function that is called, so that both sides do the same besides.
sub bypasses {
	my $isolation = sub { sql('SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL ' . shift) };
	my @cases     = (
		['the row is absent', 'READ COMMITTED',  sub { 'coalesce(' . shift->(q{k.key || '?'}) . q{, '')} }],
		['after a write',     'READ COMMITTED',  sub { 'CASE WHEN (SELECT pg_current_xact_id()) IS NOT NULL THEN ' . shift->('k.key') . ' END' }],
		['REPEATABLE READ',   'REPEATABLE READ', sub { shift->('k.key') }],
	);
	my ($worst, @rows) = (0);

	for my $case (@cases) {
		my ($name, $level, $expression) = @$case;

		$isolation->($level);
		my $figures = in_turn(
			{ what => "pm_fetch that cannot hit, $name", unit => 'rows/s' },
			loader   => per_row($expression->(sub { "load_name($_[0])" }),         rows => 5000),
			pm_fetch => per_row($expression->(sub { "pm_fetch($_[0], 'names')" }), rows => 5000),
		);
		my $cost = ratio($figures, 'loader', 'pm_fetch');

		$worst = $cost if $cost > $worst;
		push @rows, [$name, (map { duration(1e9 / $_->{median}) . ' ' . spread($_) } @$figures{qw(loader pm_fetch)}), multiple($cost)];
	}
	$isolation->('READ COMMITTED');
	map_stat('names', 'writes') == 0 or die "pm_fetch stored items while its bypasses were being measured\n";
	target('Cost of a pm_fetch that cannot hit', 'its loader', multiple($worst), "at most 2\N{U+D7}", $worst <= 2);
	return table('bypass', ['Time for each row', 'The loader alone', 'pm_fetch', 'Ratio'], @rows);
}

sub trigger {
	my @rows;

	for my $batch (1, 100) {
		my $work    = plural($batch, 'row') . ' in each transaction';
		my $updates = sub { my ($table) = @_; 1e9 / together(1, "CALL bench.update_$table(?, 0.25, ?, NULL, NULL)", $batch) };
		my $figures = in_turn(
			{ what => "UPDATE of $work", unit => 'ns/row' },
			'no trigger'  => sub { $updates->('plain') },
			pm_invalidate => sub { $updates->('triggered') },
		);
		my ($without, $with) = @$figures{ 'no trigger', 'pm_invalidate' };

		push @rows,
		  [
			$work, (map { duration($_->{median}) . ' ' . spread($_) } $without, $with),
			duration($with->{median} - $without->{median}), multiple($with->{median} / $without->{median})
		  ];
	}
	return table('trigger', ['Time for each row of an UPDATE', 'No trigger', 'pm_invalidate', 'Added', 'Ratio'], @rows);
}

1;
