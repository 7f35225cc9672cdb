# Every client adds to the same counter.
package Bench::Section::Counters;

use strict;
use warnings;

use Bench::Database qw(sql);
use Bench::Drivers  qw(pgbench);
use Bench::Format   qw(plural);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(rate_table);

sub run {
	my ($incr, $update) = ('pm_incr of one key', 'UPDATE of one row, UNLOGGED');
	my $updates = pgbench('baselines/table_counters', keys => 1);

	sql('CREATE UNLOGGED TABLE counters (key text COLLATE "C" PRIMARY KEY, count bigint)');
	sql(q{INSERT INTO counters VALUES ('counter:1', 0)});

	my $figures = in_turn(
		{ what => 'one hot counter', unit => 'round trips/s', rounds => few_rounds() },
		$incr   => pgbench('scripts/counters', keys => 1),
		$update => sub { sql('VACUUM counters'); return $updates->() },
	);

	return rate_table('counters', 'Round trips/s, ' . plural(option('CLIENTS'), 'client'), $figures, [$incr, $update], $update);
}

1;
