# What a memoized function saves on a hit, and costs on a miss, on a bypass and to writers.
#
# The shop has a fifth of KEYS customers, with ten orders each.  But for the shop's page, functions are
# called for each row of a query, so that the plain ones are planned once and not for every call.
package Bench::Section::Memoize;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages connection create_full_map sql together);
use Bench::Drivers  qw(per_row pgbench);
use Bench::File     qw(read_file);
use Bench::Format   qw(duration multiple percent rate spread);
use Bench::Measure  qw(few_rounds in_turn many_rounds);
use Bench::Options  qw(option);
use Bench::Report   qw(cost_target headline rate_table ratio table target);
use FindBin         qw($RealBin);
use List::Util      qw(max min);

use constant { SURVIVORS => 5000, INSERTS => 20_000 };

sub customers {
	return max 1000, min 100_000, int(option('KEYS') / 5);
}

sub run {
	create_full_map('scalars', keys => customers());
	sql(q{SELECT set_config('bench.keys', ?, false)}, customers());
	sql("CREATE FUNCTION bench.empty_trigger() RETURNS trigger LANGUAGE c AS '$ENV{SANDBOX}/empty_trigger.so'");
	connection(0)->do(read_file("$RealBin/memoize.sql"));
	sql('VACUUM (FREEZE, ANALYZE) ' . join ', ', map { "shop.$_" } qw(regions products customers orders));
	sql(q{SELECT shop.customer_cached(''), shop.summary_cached(''), (SELECT 1 FROM shop.lines_cached(''))});
	await_huge_pages();
	hits();
	misses();
	writes();
	page();
	survival();
	sql('DROP SCHEMA shop CASCADE');
	sql('DROP FUNCTION bench.empty_trigger()');
	return;
}

# The hits, misses and bypasses of all functions while the code runs, and then what it returns.
sub counted {
	my ($code) = @_;

	sql('SELECT count(pm_reset_stats(map)) FROM pm_memoized');
	my $result = $code->();
	return (sql('SELECT sum(hits), sum(misses), sum(bypasses) FROM pm_memoized'), $result);
}

# Makes a contender fail unless all its calls are of one kind.
sub only {
	my ($kind, $measure) = @_;

	return sub {
		my %counts;
		(@counts{qw(hits misses bypasses)}, my $rate) = counted($measure);
		$counts{$kind} > 0 && !grep { $_ ne $kind && $counts{$_} } keys %counts or die "not all calls were $kind\n";
		return $rate;
	};
}

sub hits {
	my ($scalar, $join) = ('a hit on a scalar', 'the join of three tables');
	my ($rows, $rows_join) = ('a hit on ten rows', 'the join that gives ten rows');
	my %all     = (keys => customers(), seconds => 0.15);
	my $figures = in_turn(
		{ what => 'memoized hits', unit => 'calls/s' },
		pm_get     => per_row(q{pm_get(k.key, 'scalars')}, %all),
		$scalar    => only(hits => per_row('shop.summary_cached(k.key)', %all)),
		$join      => per_row('shop.summary(k.key)', %all),
		$rows      => only(hits => per_row('(SELECT nullif(count(product), 0) FROM shop.lines_cached(k.key))', %all)),
		$rows_join => per_row('(SELECT nullif(count(product), 0) FROM shop.lines(k.key))', %all),
	);
	my $gain = ratio($figures, $rows, $rows_join);

	rate_table('memoize-hits', 'Calls/s', $figures, 'pm_get', [$scalar, 'pm_get'], [$scalar, $join], $join, [$rows, $rows_join], $rows_join);
	cost_target('Cost of a memoized hit on a scalar', 'pm_get', ratio($figures, 'pm_get', $scalar), 2);
	target('Speed of a memoized hit on ten rows', 'the indexed join', multiple($gain), "at least 10\N{U+D7}", $gain >= 10);
	headline('A hit of a memoized function', duration(1e9 / $figures->{$scalar}{median}),
		multiple(ratio($figures, $scalar, $join)) . ' as fast as the join of three tables that it caches');
	return;
}

# Each measurement is one pass over the keys.  Before a miss, a change voids every result.  The bypass is
# the dearest kind: it finds a result, and then another connection's uncommitted change.
sub misses {
	my %pass   = (keys => customers(), rows => 5000, seconds => 0);
	my $cached = per_row('shop.summary_cached(k.key)', %pass);
	my $change = 'UPDATE shop.regions SET name = name WHERE id = 0';
	my $plain  = 'the function itself';

	my $figures = in_turn(
		{ what => 'memoized calls that run the function', unit => 'calls/s', rounds => many_rounds() },
		$plain     => per_row('shop.summary(k.key)', %pass),
		'a miss'   => only(misses => sub { sql($change); $cached->() }),
		'a bypass' => only(
			bypasses => sub {
				connection(1)->do("BEGIN; $change");
				my $rate = $cached->();
				connection(1)->do('ROLLBACK');
				return $rate;
			}
		),
	);

	rate_table('memoize-misses', 'Calls/s', $figures, $plain, ['a bypass', $plain], ['a miss', $plain]);
	cost_target('Cost of a memoized bypass', $plain, ratio($figures, $plain, 'a bypass'), 1.2);
	cost_target('Cost of a memoized miss',   $plain, ratio($figures, $plain, 'a miss'),   1.5);
	return;
}

sub updates {
	my ($table, $batch) = @_;

	return sub {
		sql("VACUUM (ANALYZE) shop.$table");
		return 1e9 / together(1, "CALL bench.update_$table(?, 0.1, ?, NULL, NULL)", $batch);
	};
}

sub writes {
	my @contenders = ('no trigger', 'an empty trigger', 'memoized');
	my @rows;

	for my $shape (qw(ordinary bare)) {
		for my $case (["one row of the $shape table, and commit", 1, 1.2], ["half of the $shape table", int(customers() / 2), 1.5]) {
			my ($work, $batch, $most) = @$case;
			my $figures = in_turn(
				{ what => "UPDATE of $work", unit => 'ns/row' },
				'no trigger'       => updates("${shape}_plain",    $batch),
				'an empty trigger' => updates("${shape}_empty",    $batch),
				memoized           => updates("${shape}_memoized", $batch),
			);
			my ($cost, $own_cost) = map { ratio($figures, 'memoized', $_) } @contenders[0, 1];

			push @rows, [$work, (map { duration($_->{median}) . ' ' . spread($_) } @$figures{@contenders}), multiple($cost), multiple($own_cost)];
			cost_target("Cost of an UPDATE of $work, under a memoized function", 'no trigger', $cost, $most);
		}
	}
	return table('memoize-writes',
		['Time for each row of an UPDATE of', 'No trigger', 'Empty trigger', 'Memoized', 'Ratio to none', 'Ratio to empty'], @rows);
}

# One statement for each page, over TCP.  Before PostgreSQL 18, each plans its plain scalar functions anew.
sub page {
	my @rows;

	for my $writes (1, 10) {
		my ($plain, $cached) = map { pgbench('scripts/shop', keys => customers(), define => { writes => $writes, cached => $_ }) } 0, 1;
		my $figures = in_turn(
			{ what => "a shop's page with $writes% writes", unit => { rate => 'transactions/s', hits => '%' }, rounds => min(2, few_rounds()) },
			plain    => sub { return { rate => $plain->() } },
			memoized => sub {
				my ($hits, $misses, $bypasses, $rate) = counted($cached);
				return { rate => $rate, hits => 100 * $hits / ($hits + $misses + $bypasses) };
			},
		);

		push @rows,
		  [
			"$writes%", (map { rate($_->{median}) . ' ' . spread($_) } @$figures{ 'plain: rate', 'memoized: rate' }),
			multiple(ratio($figures, 'memoized: rate', 'plain: rate')), percent($figures->{'memoized: hits'}{median})
		  ];
	}
	return table('memoize-page', ['Writes', 'Plain, transactions/s', 'Memoized, transactions/s', 'Ratio', 'Hits'], @rows);
}

# The results depend on rows of two tables, and other rows share their slots by chance.
sub survival {
	my $results = min SURVIVORS, customers();
	my $read    = sub { sql('SELECT count(shop.summary_cached(bench.key(n))) FROM generate_series(0, ? - 1) n', $results) };

	$read->();
	sql(q{INSERT INTO shop.orders SELECT 'new ' || n, 1, 0, 0 FROM generate_series(1, ?) n}, INSERTS);
	my $share = (counted($read))[0] / $results;

	return target("Hits on $results memoized results after " . INSERTS . ' other rows are inserted',
		'all calls', percent(100 * $share), 'at least 80%', $share >= 0.8);
}

1;
