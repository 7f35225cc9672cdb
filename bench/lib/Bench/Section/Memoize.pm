# What a memoized function saves on a hit, and costs otherwise.
#
# Functions are called for each row of a query, so that the plain ones are planned once and not for every call.
package Bench::Section::Memoize;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages connection sql);
use Bench::Format   qw(multiple whole);
use Bench::Report   qw(cost_target headline ratio table target);
use Bench::Shop     qw(CUSTOMERS VOID_RESULTS alternating create_shop each_customer time_row);
use Bench::Workload qw(MB);

# RUNS is how many calls make a turn, if each runs the function.
use constant { FUNCTIONS => 200, RUNS => 500 };

sub run {
	create_shop();
	many_functions();
	sql('SELECT pm_memoize(?::regprocedure)', "shop.$_(text)") for qw(summary lines timed_summary);
	return table('memoize', ['Processor time', 'Plain', 'Memoized', 'Ratio'], hits(), runs());
}

sub many_functions {
	for my $name (map { "shop.name_$_" } 1 .. FUNCTIONS) {
		sql("CREATE FUNCTION $name(who text) RETURNS text STABLE RETURN (SELECT name FROM shop.customers WHERE key = who)");
		sql('SELECT pm_memoize(?::regprocedure)', "$name(text)");
	}
	sql("SELECT shop.name_${_}_cached(bench.key(0))") for 1 .. FUNCTIONS;

	my $megabytes = sql('SELECT sum(size_bytes) FROM pm_memory') / MB;
	sql('SELECT sum(misses) FROM pm_memoized') == FUNCTIONS or die "not all functions stored their result\n";
	sql('SELECT count(pm_unmemoize(func)) FROM pm_memoized');
	return target(FUNCTIONS . ' functions, each called once', 'all shared memory', whole($megabytes) . 'MB', 'under 100MB', $megabytes < 100);
}

# Makes a contender fail unless nine in ten of its calls are of one kind.
sub mostly {
	my ($kind, $measure) = @_;
	my $counts = "SELECT sum($kind), sum(hits + misses + bypasses) FROM pm_memoized";

	return sub {
		my @before = sql($counts);
		my $time   = $measure->();
		my @after  = sql($counts);

		$after[0] - $before[0] > 0.9 * ($after[1] - $before[1]) or die "not all calls were $kind\n";
		return $time;
	};
}

# Returns the row, and the ratio of the times.
sub compare {
	my ($work, $plain, $memoized) = @_;
	my $figures = alternating($work, plain => $plain, memoized => $memoized);

	return (time_row($work, $figures, qw(plain memoized)), ratio($figures, 'memoized', 'plain'));
}

sub hits {
	my $scalars = each_customer('shop.summary_cached(k.key)',                                      CUSTOMERS);
	my $sets    = each_customer('(SELECT nullif(count(product), 0) FROM shop.lines_cached(k.key))', CUSTOMERS);

	await_huge_pages();
	my ($scalar, $ratio) = compare('A hit on a join of three tables', each_customer('shop.summary(k.key)', RUNS), mostly(hits => $scalars));
	my ($set) = compare('A hit on ten rows', each_customer('(SELECT nullif(count(product), 0) FROM shop.lines(k.key))', RUNS), mostly(hits => $sets));

	headline('A hit of a memoized function', multiple(1 / $ratio) . ' as fast as its join of three tables');
	return ($scalar, $set);
}

# Both sides follow the same change, so that they find the tables in the same state.
sub runs {
	my @after_change = map {
		my $measure = each_customer("shop.$_(k.key)", RUNS);
		sub { connection(1)->do(VOID_RESULTS); $measure->() }
	} qw(summary summary_cached);
	my ($miss, $miss_cost) = compare('A miss', $after_change[0], mostly(misses => $after_change[1]));
	my ($unstored, $unstored_cost) =
	  compare('A run that cannot be stored', map { each_customer("shop.$_(k.key)", RUNS) } qw(timed_summary timed_summary_cached));

	cost_target('A miss of a memoized function', 'the function', $miss_cost,     1.2);
	cost_target('A run that cannot be stored',   'the function', $unstored_cost, 1.05);
	return ($miss, $unstored);
}

1;
