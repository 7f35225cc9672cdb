# The shop of bench/shop.sql, and ways to measure cached results in it by the backend's processor time.
package Bench::Shop;

use strict;
use warnings;

use Bench::Database qw(afterwards backend_ns connection sql);
use Bench::Drivers  qw(deal_keys);
use Bench::File     qw(read_file);
use Bench::Format   qw(multiple);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(ratio time_cell);
use Exporter        qw(import);
use FindBin         qw($RealBin);
our @EXPORT_OK = qw(CUSTOMERS VOID_RESULTS create_shop alternating time_row each_customer);

use constant CUSTOMERS => 20_000;

# Changes something that every result about a customer has read.
use constant VOID_RESULTS => 'UPDATE shop.regions SET name = reverse(name)';

sub create_shop {
	afterwards('DROP SCHEMA IF EXISTS shop CASCADE');
	sql(q{SELECT set_config('bench.customers', ?, false)}, CUSTOMERS);
	connection(0)->do(read_file("$RealBin/shop.sql"));
	sql('VACUUM (FREEZE, ANALYZE) ' . join ', ', map { "shop.$_" } qw(regions categories suppliers products customers orders));
	return;
}

# As in_turn, for contenders that give nanoseconds.  Turns of some milliseconds keep their ratio steady.
sub alternating {
	my ($what, @contenders) = @_;

	return in_turn({ what => $what, unit => 'ns', rounds => 8 * option('ROUNDS') }, @contenders);
}

# A table's row with two contenders' times, and how the second compares.
sub time_row {
	my ($work, $figures, @names) = @_;
	my $ratio = ratio($figures, reverse @names);

	return [$work, (map { time_cell($figures->{$_}) } @names), $ratio < 0.5 ? multiple(1 / $ratio) . ' less' : multiple($ratio)];
}

# Returns code that gives the time of an expression of k.key, in a query over so many customers.
sub each_customer {
	my ($expression, $count) = @_;
	my $connection = connection(0);
	my $query      = "SELECT count($expression) FROM ${\ deal_keys(1, $count, CUSTOMERS)} k";
	my $run        = sub { $connection->selectrow_array($query) == $count or die "$expression was null\n" };

	$run->() for 1 .. 2;
	return sub { backend_ns($connection, $run) / $count };
}

1;
