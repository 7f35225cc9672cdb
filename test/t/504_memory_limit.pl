# partmap.max_memory and partmap.default_size: resizes that are declined, and what idle connections hold.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('main', 'partmap.max_memory = 10MB', 'partmap.default_size = 2MB', 'autovacuum = off');
my $admin = session($node);
my $segments = 'SELECT size_bytes >> 20, retired FROM pm_memory ORDER BY 1';

sub shape_of
{
	my ($map) = @_;

	return $admin->query("SELECT size_bytes >> 20, items FROM pm_stats WHERE map = '$map'::regclass");
}

sub reload_with
{
	my ($setting, $value) = @_;

	$node->append_conf('postgresql.conf', "$setting = $value");
	$node->reload;
	poll("$setting is $value", sub { $admin->query("SHOW $setting") eq $value });
	return;
}

$admin->query(
	"CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '4MB');
	SELECT pm_set('a', '1', map => 'm');
	ALTER FOREIGN TABLE m OPTIONS (SET size '8MB')");
is($admin->query("BEGIN; SELECT pm_incr('a', map => 'm'); COMMIT"), 2, 'a call goes on if its resize has no room');
like(
	$admin->errors,
	qr/WARNING: .*"m" keeps its old size.*It needs 8192 kB.*Raise partmap.max_memory/s,
	'and is told why');
is(shape_of('m'), '4|1', 'the map is as it was');

my $other = session($node);
is($other->query("SELECT pm_get('a', 'm')") . $other->errors, 2, 'nobody is warned twice');

reload_with('partmap.max_memory', '12MB');
is(shape_of('m'), '8|1', 'a reload tries again');
is($admin->query($segments), "4|t\n8|f", 'an idle connection holds the old segment');

$admin->query("CREATE FOREIGN TABLE small (key text, value text) SERVER partmap OPTIONS (size '3MB')");
is($admin->sqlstate("SELECT pm_set('a', '1', map => 'small')"), '53400', 'which counts against the limit');
like($admin->errors, qr/Idle connections/, 'as the hint says');

$other->query('SELECT 1');
is($admin->query($segments), '8|f', 'until that connection runs any statement');
is($admin->query("SELECT pm_set('a', '1', map => 'small')"), 't', 'and then there is room');

$other->query("BEGIN; SELECT pm_get('a', 'm')");
$admin->query('DROP FOREIGN TABLE m, small');
is($admin->query($segments), '8|t', 'an open transaction holds a dropped map');
$other->quit;
wait_until($node, 'SELECT count(*) = 0 FROM pm_memory');
pass('until it disconnects');

$admin->query("SELECT pm_set('a', '1')");
is(shape_of('pm_default'), '2|1', 'a map with no size gets the default');
reload_with('partmap.default_size', '6MB');
is(shape_of('pm_default'), '6|1', 'and follows it with its items');

$admin->query(
	"CREATE FOREIGN TABLE strict (key text, value text) SERVER partmap OPTIONS (size '2MB', evict 'false');
	SELECT pm_set('a', repeat('x', 900000), map => 'strict');
	ALTER FOREIGN TABLE strict OPTIONS (SET size '1MB')");
like(shape_of('strict') . $admin->errors, qr/^2\|1.*WARNING.*eviction is off/s, 'a resize that would lose an item is declined');
reload_with('partmap.max_memory', '20MB');
is(shape_of('strict') . $admin->errors, '2|1', 'and not tried again after a reload, which cannot help');

reload_with('partmap.max_memory', '1MB');
is($admin->query("SELECT pm_incr('a')"), 2, 'a lower limit leaves the segments that there are');

$admin->quit;
done_testing();
