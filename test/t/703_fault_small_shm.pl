# A /dev/shm of 64MB, as Docker gives, and a full one.  The test runs in a mount namespace of its own.
use strict;
use warnings;

# The outer user namespace may mount; the inner one is this user again, as PostgreSQL refuses root.
BEGIN
{
	my @enter = (
		qw(unshare --map-root-user --mount sh -c), 'mount -t tmpfs -o size=64M tmpfs /dev/shm && exec "$@"',
		'sh', 'unshare', "--map-user=$>", '--map-group=' . (split ' ', $))[0]);

	if (!$ENV{PARTMAP_OWN_SHM}++)
	{
		exec @enter, $^X, (map { "-I$_" } @INC), $0 if system(@enter, 'true') == 0;
		print "1..0 # SKIP this user cannot make a mount namespace\n";
		exit;
	}
}

use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $filler = '/dev/shm/filler';

sub leave_free
{
	my ($bytes) = @_;

	unlink $filler;
	open my $file, '>', $filler or die "$filler: $!";
	1 while syswrite $file, "\0" x (1 << 20);
	truncate $file, (-s $file) - $bytes or die "$filler: $!";
	close $file;
	return;
}

sub segments
{
	return scalar grep { /^PostgreSQL/ } slurp_dir('/dev/shm');
}

my $node = start_node('small_shm', 'dynamic_shared_memory_type = posix', 'autovacuum = off');
my $session = session($node);
my $fill = q{SELECT count(pm_set(i::text, repeat('x', 1000))) FROM generate_series(1, 50000) i};

$session->query($fill);
is($session->query(q{SELECT size_bytes >> 20, evictions > 0 FROM pm_stats}),
	'15|t', 'the default map takes a quarter of the free space, and can be filled');
like(slurp_file($node->logfile), qr/map "pm_default" gets 15 ?MB instead of the default/, 'the log says so');

my $join = 'SELECT count(*) FROM numbers a JOIN numbers b USING (n)';
$session->query(
	q{CREATE TABLE numbers AS SELECT generate_series(1, 200000) n; ANALYZE numbers;
	  SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0});
like(
	$session->query("EXPLAIN ANALYZE $join"),
	qr/Workers Launched: [1-9].*Parallel Hash Join/s,
	'a parallel hash join still runs');
is($session->query($join), 200000, 'and is right');

$session->query(q{ALTER SYSTEM SET partmap.max_memory = '2GB'; SELECT pg_reload_conf()});
poll('the reload', sub { $session->query('SHOW partmap.max_memory') eq '2GB' });
$session->query(create_map('huge', size => '1GB') . create_map('tight', size => '40MB')
	  . create_map('small', size => '1MB'));
my $before = segments();
for my $map ('huge', 'tight')
{
	is($session->sqlstate("SELECT pm_set('k', 'v', map => '$map')"), '53100', "map $map is refused");
	like($session->errors, qr/free space in "\/dev\/shm" for map "$map".*--shm-size/s, 'with the way out');
	is($session->query("SELECT pm_get('k', '$map') IS NULL, pm_count('$map')"), 't|0', 'and reads as empty');
}

leave_free(0);
is($session->sqlstate(q{SELECT pm_set('k', 'v', map => 'small')}), '53100', 'when full, a new map is refused');
$session->query($fill);
works($node, 'pm_default', 'a map that has its memory carries on');
$session->query(q{ALTER FOREIGN TABLE pm_default OPTIONS (ADD size '2MB')});
is($session->query(q{SELECT length(pm_get('50000'))}), 1000, 'a resize without room keeps the items');
like($session->errors, qr/WARNING.*keeps its old size.*free space/s, 'and says why');
is(segments(), $before, 'the refusals left no segment');

unlink $filler;
works($node, 'small', 'with room again, the refused map works');
$session->quit;

$node->restart;
leave_free(0);
is(sqlstate($node, q{SELECT pm_set('k', 'v')}), '53100', 'when full, the very first call is refused');
unlink $filler;
works($node, 'pm_default', 'and works with room again');

# Cached results keep to a quarter, and without memory their callers do not disturb each other or the log.
sql($node, q{CREATE FUNCTION f(n integer) RETURNS text STABLE RETURN repeat(md5(n::text), 100);
	CREATE FUNCTION g(n integer) RETURNS integer STABLE RETURN n;
	SELECT pm_memoize('f(integer)'), pm_memoize('g(integer)', size => '60MB')});
$node->restart;
is(sql($node, 'SELECT count(f_cached(n)) FROM generate_series(1, 10000) n; SELECT sum(size_bytes) / 2 ^ 20 FROM pm_memory'),
	"10000\n24", 'results take 16MB, beside the 8MB of their stamps');
$node->restart;
leave_free(29 << 20);
my $log_start = -s $node->logfile;
pgbench($node, 'functions that get no memory are run', '-c 2 -t 200', 'SELECT 1 / (g_cached(7) = 7 AND f_cached(7) = f(7))::int');
is(sql($node, q{SELECT bypasses, reason ~ '--shm-size' FROM pm_memoized WHERE func::text ~ '^g'}), '400|t', 'the view says why');
unlike(slurp_file($node->logfile, $log_start), qr/LOG|ERROR/, 'and the log says nothing');
unlink $filler;

# Beyond the 16MB that are left to the server, this is room for the list of maps once, not twice.
$node->append_conf('postgresql.conf', 'max_connections = 1000');
$node->restart;
leave_free(26 << 20);
pgbench($node, 'first calls that come together need no more room than one',
	'-c 16 -j 16 -t 1', q{SELECT pm_set('k', 'v', map => 'small')});
unlink $filler;

# The server has its own uses for this memory, so a map of the same size cannot lie in it.
sql($node, 'ALTER FOREIGN TABLE pm_default OPTIONS (DROP size)');
$node->append_conf('postgresql.conf', "max_connections = 40\nmin_dynamic_shared_memory = 64MB");
$node->restart;
works($node, 'pm_default', 'the default map works when min_dynamic_shared_memory is just its size');

$session = session($node);
$session->query('DROP EXTENSION partmap CASCADE; CREATE EXTENSION partmap;' . create_map('exact', size => '64MB'));
is($session->sqlstate(q{SELECT pm_set('k', 'v', map => 'exact')}), '53100', 'a map that fits in neither is refused');
like($session->errors, qr/--shm-size.*map "exact"/s, 'with the way out');
$session->quit;

$node->append_conf('postgresql.conf', 'min_dynamic_shared_memory = 200MB');
$node->restart;
leave_free(0);
is( sql($node, q{SELECT pm_set('k', 'v'), pm_set('k', 'v', map => 'exact'); SELECT sum(size_bytes) FROM pm_memory}),
	"t|t\n" . (128 << 20),
	'maps in min_dynamic_shared_memory need no /dev/shm');
unlink $filler;

$node->stop;
is(segments(), 0, 'the server leaves nothing behind');
never_crashed($node);

done_testing();
