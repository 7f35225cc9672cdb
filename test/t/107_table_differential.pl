# Random statements give the same results and leave the same contents on maps as on tables.
#
# Each seed stands for one round: fresh contents and a few steps.  PARTMAP_SEED is the first seed, and
# PARTMAP_ROUNDS says how many to run.  See docs/contributing.md.
use strict;
use warnings;
use List::Util 'min';
use PartmapTest;
use PostgreSQL::Test::Utils;
use RandomStatements qw(for_side parallel_settings random_steps);
use Test::More;

use constant { STEPS_PER_ROUND => 12, ROUNDS_PER_CONNECTION => 20 };

my $first_seed = $ENV{PARTMAP_SEED} // 1;
my $rounds = $ENV{PARTMAP_ROUNDS} // ($ENV{PARTMAP_FULL} ? 1000 : 60);
# An automatic ANALYZE would change the plans that a seed stands for.
my $node = start_node('differential', 'autovacuum = off', 'jit = off', 'max_parallel_workers_per_gather = 2');
my $force_parallel = sql($node, "SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')");

sub side_name
{
	my ($is_map) = @_;

	return $is_map ? 'maps' : 'tables';
}

# Runs a script on one side.  Returns psql's output, command tags included, and its errors.
sub run_on
{
	my ($is_map, $script) = @_;
	my $side = side_name($is_map);
	my (undef, $output, $errors) = $node->psql(
		'postgres', "\\set QUIET off\n" . for_side($script, $is_map),
		connstr => $node->connstr('postgres') . " options=-csearch_path=$side,public",
		on_error_stop => 0,
		extra_params => [ "--set=force_parallel=$force_parallel" ]);

	return ($output, $errors);
}

# Only the tables undo a statement that fails, so both sides then start afresh.
sub script_of
{
	my ($step) = @_;

	return ($step->{number} == 1 ? "CALL reload($step->{seed});\n" : '') . <<"SQL";
\\set LAST_ERROR_SQLSTATE 00000
$step->{sql}
\\echo state :LAST_ERROR_SQLSTATE
RESET ALL;
SELECT :'LAST_ERROR_SQLSTATE' <> '00000' AS failed \\gset
\\if :failed
	CALL reload($step->{seed});
\\endif
EXECUTE contents;
\\echo end of step
SQL
}

# For each step, the lines of its output in sorted order.
sub outcomes
{
	my ($is_map, @steps) = @_;
	my ($output, $errors) = run_on($is_map, join '', "PREPARE contents AS TABLE contents;\n", map { script_of($_) } @steps);

	return ([ map { join "\n", sort(split /\n/), '' } split /^end of step$/m, $output ], $errors);
}

sub only_in
{
	my ($these, $those) = @_;
	my %count;

	$count{$_}++ for split /\n/, $those;
	return join '', map { "  $_\n" } grep { $count{$_}-- <= 0 } split /\n/, $these;
}

my ($steps_run, $steps_with_rows, $steps_refused) = (0, 0, 0);

# Runs these seeds' rounds on both sides.  Describes the first step that goes wrong, if any does.
sub first_difference
{
	my (@seeds) = @_;
	my @steps;

	for my $seed (@seeds)
	{
		my $number = 0;

		push @steps, map { { seed => $seed, number => ++$number, sql => $_ } } random_steps($seed, STEPS_PER_ROUND);
	}

	my ($expected, $table_errors) = outcomes(0, @steps);
	my ($got, $map_errors) = outcomes(1, @steps);

	for my $step (@steps)
	{
		my ($of_tables, $of_maps) = (shift @$expected // '', shift @$got // '');
		my $where = "Seed $step->{seed}, step $step->{number}, after $steps_run steps that agreed:\n";

		# The only error that a step is meant to raise is that of a view's CHECK OPTION.
		return $where . for_side($step->{sql}, 0) . "\nfails on tables:\n$table_errors"
		  if $of_tables !~ /^state (?:00000|44000)$/m;
		return $where . for_side($step->{sql}, 1)
		  . "\nOnly from tables:\n" . only_in($of_tables, $of_maps)
		  . "Only from maps:\n" . only_in($of_maps, $of_tables)
		  . "Errors from maps, in this and other steps:\n$map_errors"
		  if $of_maps ne $of_tables;

		$steps_run++;
		$steps_with_rows += $of_tables =~ /^(?:UPDATE|DELETE|INSERT 0) [1-9]/m;
		$steps_refused += $of_tables =~ /^state 44000$/m;
	}
	return '';
}

for my $is_map (0, 1)
{
	sql($node, "\\set is_map $is_map\n\\set side " . side_name($is_map) . "\n" . slurp_file(__FILE__ =~ s/pl$/sql/r));
}

like(
	(run_on(1, parallel_settings() . 'EXPLAIN ANALYZE SELECT count(value) FROM wanted JOIN texts USING (key)'))[0],
	qr/Workers Launched: [1-9].*Foreign Scan/s,
	'under the parallel settings, workers read the maps');

my ($last_seed, $difference) = ($first_seed + $rounds - 1, '');
for (my $seed = $first_seed; $seed <= $last_seed && !$difference; $seed += ROUNDS_PER_CONNECTION)
{
	$difference = first_difference($seed .. min($last_seed, $seed + ROUNDS_PER_CONNECTION - 1));
}
ok(!$difference, "maps agree with tables for the seeds $first_seed to $last_seed")
  or diag "$difference\nTo run one seed again: make differential SEED=n ROUNDS=1";
note "$steps_run steps agreed: $steps_with_rows changed rows, and $steps_refused were refused by a view";

SKIP:
{
	skip 'the run was cut short', 2 if $difference || $rounds < ROUNDS_PER_CONNECTION;
	cmp_ok($steps_with_rows, '>', $steps_run / 5, 'many steps change rows');
	is(sql($node, 'SELECT bool_and(pm_verify(ftrelid)) FROM pg_foreign_table'), 't', 'the maps are whole');
}
done_testing();
