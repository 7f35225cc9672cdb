# The wall clock steps either way.  libfaketime changes it for the test's server alone.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my ($library) = grep { -e } glob '/usr/{,local/}lib{,64,/*}/faketime/libfaketime.so.1';
plan skip_all => 'libfaketime is not installed' if !$library;

my $node = start_node('clock', 'autovacuum = off');
my $offset_file = $node->basedir . '/clock';

# Sets the server's clock to the true time plus an offset, such as -2h or +10y.
sub set_clock
{
	my ($offset) = @_;

	append_to_file("$offset_file.new", "$offset\n");
	rename "$offset_file.new", $offset_file or die "$offset_file: $!";
	return;
}

set_clock('+0');
$node->stop;
{
	local $ENV{LD_PRELOAD} = $library;
	local $ENV{FAKETIME_TIMESTAMP_FILE} = $offset_file;
	local @ENV{qw(FAKETIME_NO_CACHE FAKETIME_DONT_FAKE_MONOTONIC FAKETIME_DISABLE_SHM NO_FAKE_STAT)} = (1) x 4;

	$node->start;
}

my $session = session($node);
my $version = q{SELECT version FROM pm_item('kept')};
my $limit = q{SELECT allowed, retry_after <= '1 hour' FROM pm_rate_limit('limit', 1, '1 hour')};

sub hours_left
{
	my ($key) = @_;

	return $session->query("SELECT round(extract(epoch FROM pm_ttl('$key')) / 3600)");
}

$session->query(
	create_map('idle', size => '1MB', ttl => '3 hours', sliding => 'true') . q{
	SELECT pm_set('hour', 'v', '1 hour'), pm_set('day', 'v', '1 day'), pm_set('kept', 'v'), pm_set('k', 'v', map => 'idle')});
is($session->query("$limit; $limit"), "t|t\nf|t", 'a limit is used up');

set_clock('+2h');
is($session->query(q{SELECT pm_get('hour'), pm_get('day'), pm_get('k', 'idle')}), '|v|v',
	'forward: just the items that are due expire');
is(hours_left('day'), 22, 'deadlines stay where they were');
is($session->query("$limit; $limit"), "t|t\nf|t", 'the limit has refilled, once');
$session->query(q{SELECT pm_set('kept', 'later')});
my $before = $session->query($version);

set_clock('-10h');
is($session->query(q{SELECT pm_get('hour'), pm_touch('hour'), pm_get('day')}), '|f|v', 'back: an expired item is not revived');
is(hours_left('day'), 34, 'deadlines stay where they were');
is($session->query($limit), 'f|t', 'a limit makes nobody wait longer than its period');
$session->query(q{SELECT pm_get('k', 'idle'); ALTER FOREIGN TABLE pm_default OPTIONS (ADD size '2MB')});
$session->query(q{SELECT pm_delete('kept'), pm_set('kept', 'earlier')});
cmp_ok($session->query($version), '>', $before, 'versions still grow, even across a resize and a delete');
is($session->query(q{SELECT size_bytes >> 20 FROM pm_stats WHERE map = 'pm_default'::regclass}), 2,
	'the resize took place');

set_clock('-6h');
is($session->query(q{SELECT pm_purge('idle')}), 1, 'a sliding item that was hit meanwhile goes by the new clock');
is($session->query($limit), 't|t', 'and so does the limit');

# The store counts time from the year 2000.
for my $offset ('-50y', '+150y', '+0')
{
	set_clock($offset);
	is( $session->query(
			create_map('new', size => '1MB') . q{
			SELECT pm_set('k', 'v', '100 years', 'new'), pm_get('k', 'new'), pm_get('kept'),
				(SELECT version BETWEEN 1 AND 2 ^ 53 FROM pm_item('k', 'new')),
				(pm_rate_limit('limit', 1, '1 hour', map => 'new')).allowed, pm_verify('new'), pm_verify();
			DROP FOREIGN TABLE new}),
		't|v|earlier|t|t|t|t',
		"maps work with the clock at $offset");
}

$session->quit;
$node->stop;
never_crashed($node);

done_testing();
