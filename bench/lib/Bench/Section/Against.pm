# This code against the commit that AGAINST names, each on a server of its own.
package Bench::Section::Against;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages backend_ns connection create_full_map elsewhere sql);
use Bench::Drivers  qw(deal_keys);
use Bench::Options  qw(option);
use Bench::Report   qw(cost_target ratio table);
use Bench::Shop     qw(CUSTOMERS alternating create_shop each_customer time_row);
use Bench::Workload qw(value);

# The ratio of two servers with the same code stays within this.
use constant NOISE => 1.05;

my %HOSTS = (theirs => $ENV{AGAINST_HOST}, ours => $ENV{PGHOST});

sub run {
	my $value = connection(0)->quote(value());

	for my $database (qw(postgres with_module)) {
		elsewhere({ host => $_, dbname => $database }, sub { create_full_map('items') }) for values %HOSTS;
	}
	return table(
		'against', ['Processor time', $ENV{AGAINST}, 'This code', 'Ratio'],
		compare('pm_get for each row', sub { each_key(q{pm_get(k.key, 'items')}) }),
		compare('pm_set for each row', sub { each_key("pm_set(k.key, $value, map => 'items')") }),
		(map { my $operation = $_; compare("$operation in C", sub { in_c($operation) }) } qw(get set get_many set_many)),
		compare('A memoized hit on a scalar', \&memoized_hits),
	);
}

# $prepare is called on each server, and returns code that gives the time of one call there.
sub compare {
	my ($work, $prepare) = @_;
	my $figures = alternating($work, map { $_ => elsewhere({ host => $HOSTS{$_} }, $prepare) } sort keys %HOSTS);
	my $ratio   = ratio($figures, 'ours', 'theirs');

	cost_target($work, $ENV{AGAINST}, $ratio, NOISE);
	return time_row($work, $figures, qw(theirs ours));
}

sub each_key {
	my ($expression) = @_;
	my ($connection, $keys) = (connection(0), option('KEYS'));
	my $query = "SELECT count($expression) FROM ${\ deal_keys(1, $keys, $keys)} k";
	my $run   = sub { $connection->selectrow_array($query) == $keys or die "$expression was null\n" };

	$run->();
	return sub { backend_ns($connection, $run) / $keys };
}

sub in_c {
	my ($operation) = @_;
	my $connection  = elsewhere({ dbname => 'with_module' }, sub { connection(0) });
	my $loop        = q{SELECT calls FROM bench.loop(clock_timestamp(), 0.03, 'items', ?, ?, ?)};

	return sub {
		my $calls;
		my $time = backend_ns($connection, sub { $calls = $connection->selectrow_array($loop, undef, $operation, option('KEYS'), option('VALUE_SIZE')) });

		return $time / $calls;
	};
}

sub memoized_hits {
	create_shop();
	sql(q{SELECT pm_memoize('shop.summary(text)')});

	my $measure = each_customer('shop.summary_cached(k.key)', CUSTOMERS);
	await_huge_pages();
	sql('SELECT hits FROM pm_memoized') > 0.9 * CUSTOMERS or die "the memoized function does not hit\n";
	return $measure;
}

1;
