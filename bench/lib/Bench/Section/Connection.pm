# A new connection's first calls.
package Bench::Section::Connection;

use strict;
use warnings;

use Bench::Database qw(create_full_map create_full_table new_connection);
use Bench::Format   qw(duration);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(table);
use Bench::Workload qw(key);
use Time::HiRes     qw(clock_gettime CLOCK_MONOTONIC);

my @STEPS = ('First statement', 'Second statement', 'Each of the next 1,000 keys', 'Each of 1,000, once warm');

sub run {
	my %lookups = (
		'no call'        => 'k.key',
		pm_get           => q{pm_get(k.key, 'items')},
		'UNLOGGED table' => '(SELECT value FROM for_reads WHERE key = k.key)',
	);
	my @names = ('no call', 'pm_get', 'UNLOGGED table');

	create_full_map('items');
	create_full_table('for_reads');

	my $figures = in_turn({ what => 'new connections', unit => 'ns' },
		map { my $lookup = $lookups{$_}; ($_ => sub { measure($lookup) }) } @names);

	return table('connection', ['On a new connection', @names],
		map { my $step = $_; [$step, map { duration($figures->{"$_: $step"}{median}) } @names] } @STEPS);
}

sub measure {
	my ($lookup)   = @_;
	my $connection = new_connection();
	my $time_each  = sub {
		my ($count) = @_;
		my $keys    = join ',', map { key(int rand option('KEYS')) } 1 .. $count;
		my $start   = clock_gettime(CLOCK_MONOTONIC);

		$connection->do("SELECT count($lookup) FROM unnest('{$keys}'::text[]) k(key)");
		return 1e9 * (clock_gettime(CLOCK_MONOTONIC) - $start) / $count;
	};
	my %samples;

	@samples{ @STEPS[0 .. 2] } = map { $time_each->($_) } 1, 1, 1000;
	$connection->do("SELECT count($lookup) FROM (SELECT bench.key(n) FROM generate_series(0, ${\ option('KEYS')} - 1) n) k(key)");
	$samples{ $STEPS[3] } = $time_each->(1000);
	$connection->disconnect;
	return \%samples;
}

1;
