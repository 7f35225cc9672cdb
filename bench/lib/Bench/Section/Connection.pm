# A new connection's first calls, and the page tables that it needs for a large map.
package Bench::Section::Connection;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages create_full_map create_full_table create_map drop_map fill_map
  new_connection on_ordinary_pages);
use Bench::Format   qw(duration whole);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(largest_megabytes option);
use Bench::Report   qw(table target);
use Bench::Workload qw(MB key value);
use Time::HiRes     qw(clock_gettime CLOCK_MONOTONIC);

my @STEPS = ('First statement', 'Second statement', 'Each of the next 1,000 keys', 'Each of 1,000, once warm');

# Values this large fill a gigabyte quickly, and so many random reads meet every part of it.
use constant { LARGE_VALUE => 4000, SPREAD_READS => 100_000 };

sub run {
	first_calls();
	page_tables();
	return;
}

sub first_calls {
	my %lookups = (
		'no call'                => 'k.key',
		pm_get                   => q{pm_get(k.key, 'items')},
		'pm_get, ordinary pages' => q{pm_get(k.key, 'ordinary')},
		'UNLOGGED table'         => '(SELECT value FROM for_reads WHERE key = k.key)',
	);
	my @names = ('no call', 'pm_get', 'pm_get, ordinary pages', 'UNLOGGED table');

	create_full_map('items');
	create_full_map('ordinary', ordinary_pages => 1);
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

sub page_tables {
	my $megabytes = largest_megabytes();
	my $figures   = in_turn(
		{ what => 'page tables', unit => 'kB', rounds => 1 },
		partmap          => sub { page_tables_gained($megabytes, 0) },
		'ordinary pages' => sub { page_tables_gained($megabytes, 1) },
	);
	my ($gained, $ordinary) = map { $figures->{$_}{median} } 'partmap', 'ordinary pages';

	target("Page tables of a connection that reads all over ${megabytes}MB", 'before its first call', whole($gained) . ' kB', 'under 200 kB', $gained < 200);
	return table('page-tables', ['Size of the map', 'Page tables gained', 'On ordinary pages'], ["${megabytes}MB", map { whole($_) . ' kB' } $gained, $ordinary]);
}

# The map is written until it evicts, so items lie all over it.  The gain includes loading the library.
sub page_tables_gained {
	my ($megabytes, $ordinary) = @_;
	my $keys = int($megabytes * MB / LARGE_VALUE);

	create_map('large', size => "${megabytes}MB");
	on_ordinary_pages('large') if $ordinary;
	fill_map('large', $keys, value(LARGE_VALUE));
	await_huge_pages();

	my $connection = new_connection();
	my $after      = sub {
		my ($lookup) = @_;
		my $found = $connection->selectrow_array(
			"SELECT count($lookup) FROM (SELECT bench.key((random() * $keys)::bigint), generate_series(1, ${\ SPREAD_READS})) k(key)");

		$found > SPREAD_READS / 2 or die "most reads of the large map missed\n";
		return 0 + $connection->selectrow_array(q{SELECT substring(pg_read_file('/proc/self/status') FROM 'VmPTE:\s+(\d+)')});
	};
	my $before = $after->('k.key');
	my $gained = $after->(q{pm_get(k.key, 'large')}) - $before;

	$connection->disconnect;
	drop_map('large');
	return $gained;
}

1;
