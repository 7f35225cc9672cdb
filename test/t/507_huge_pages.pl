# Segments get transparent huge pages where the kernel gives them, and work the same where it does not.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

# An automatic ANALYZE that is under way at a memoized function's first call would keep it from caching.
my $node = start_node('main', 'autovacuum = off');
my $admin = session($node);
my $huge = 'SELECT huge_page_bytes >> 20 FROM pm_memory WHERE NOT retired AND relid = $$%s$$::regclass';

# It looks at every process, as the kernel's list of a process's children can skip one while another exits.
sub worker_has_left
{
	for my $process (glob '/proc/[0-9]*')
	{
		next if (eval { slurp_file("$process/cmdline") } // '') !~ /partmap huge pages/;
		return 0 if (eval { slurp_file("$process/status") } // '') =~ /^PPid:\s+$node->{_pid}$/m;
	}
	return 1;
}

sub kernel_refusals
{
	return slurp_file('/proc/vmstat') =~ /^thp_collapse_alloc_failed (\d+)/m ? $1 : 0;
}

my $refusals_at_start = eval { kernel_refusals() };

# Waits until the worker has given a segment huge pages.  False if the kernel has none to give.
sub gets_huge_pages
{
	my ($relation) = @_;
	my $has_some = "SELECT huge_page_bytes > 0 FROM pm_memory WHERE NOT retired AND relid = $relation";

	poll('the worker has begun', sub { $admin->query($has_some) =~ /t/ || kernel_refusals() > $refusals_at_start });
	poll('the worker has left', \&worker_has_left);
	return $admin->query($has_some) =~ /t/;
}

sub fill
{
	my ($map, $size) = @_;

	$admin->query(create_map($map, size => $size)
		  . "SELECT count(pm_set(n::text, repeat('x', 500), map => '$map')) FROM generate_series(1, 50000) n");
	return;
}

# What a new connection has mapped in huge pages, in megabytes, once it has read all over the map.
sub mapped_huge
{
	my ($map) = @_;
	my $reader = session($node);

	is($reader->query("SELECT count(pm_get(n::text, '$map')), pm_verify('$map') FROM generate_series(1, 50000) n"),
		'50000|t', "$map has its items");
	my ($kilobytes) = (eval { slurp_file('/proc/' . $reader->pid . '/smaps_rollup') } // '') =~ /^ShmemPmdMapped:\s+(\d+)/m;
	$reader->quit;
	return ($kilobytes // 0) >> 10;
}

is($admin->query(q{LOAD 'partmap'; SHOW partmap.huge_pages}), 'try', 'they are tried by default');
is(sqlstate($node, q{LOAD 'partmap'; ALTER SYSTEM SET partmap.huge_pages = on}), '22023', 'and cannot be insisted on');

fill('m', '64MB');
my $policy = eval { slurp_file('/sys/kernel/mm/transparent_hugepage/shmem_enabled') } // '[deny]';
my ($major, $minor) = (eval { slurp_file('/proc/sys/kernel/osrelease') } // '0.0') =~ /^(\d+)\.(\d+)/;
SKIP:
{
	skip 'this kernel does not collapse shared memory', 8 if $policy =~ /\[deny\]/ || $major * 100 + $minor < 601;

	skip 'memory is too fragmented for huge pages', 8 if !gets_huge_pages(q{'m'::regclass});
	my $reported = $admin->query(sprintf $huge, 'm');
	my $mapped = mapped_huge('m');

	# Under another policy, the kernel gives huge pages unasked too.
	ok($mapped > 0 && ($mapped <= $reported || $policy !~ /\[(?:never|advise)\]/),
		"pm_memory shows $reported MB, and a new connection maps $mapped MB so");

	$admin->query(q{ALTER FOREIGN TABLE m OPTIONS (SET size '45MB'); SELECT pm_count('m')});
	skip 'memory is too fragmented for huge pages', 6 if !gets_huge_pages(q{'m'::regclass});
	cmp_ok(mapped_huge('m'), '>', 0, 'a resized map gets them too');
	cmp_ok($admin->query(sprintf $huge, 'm'), '<=', 44, 'but for the end that fills no huge page');

	$admin->query(create_map('brief', size => '512MB') . q{SELECT pm_set('k', 'v', map => 'brief'); DROP FOREIGN TABLE brief});
	is($admin->query('SELECT count(*) FROM pm_memory WHERE size_bytes >> 20 = 512'), 0, 'the worker does not hold on to a dropped map');

	$admin->query(
		q{CREATE TABLE t AS SELECT 1 AS id, 'old' AS v;
		  CREATE FUNCTION f(k integer) RETURNS text STABLE RETURN (SELECT v FROM t WHERE id = k);
		  SELECT pm_memoize('f(integer)', size => '1MB')});
	$admin->query('SELECT f_cached(1)');
	skip 'memory is too fragmented for huge pages', 2 if !gets_huge_pages(0);
	$admin->query('SELECT f_cached(1)') for 1 .. 2;
	is($admin->query('SELECT hits > 0 FROM pm_memoized'), 't', 'the stamps of memoized functions get them, and results hit');
	sql($node, q{UPDATE t SET v = 'new'});
	is($admin->query('SELECT f_cached(1)'), 'new', "a new connection's stamp reaches an older one");
}

$node->append_conf('postgresql.conf', 'partmap.huge_pages = off');
$node->reload;
poll('the setting is off', sub { $admin->query('SHOW partmap.huge_pages') eq 'off' });
fill('plain', '64MB');
poll('the worker has left', \&worker_has_left);
is($admin->query(sprintf $huge, 'plain'), 0, 'with the setting off, a new segment gets none');
my $mapped = mapped_huge('plain');
is($mapped, 0, 'and none is mapped') if $policy =~ /\[(?:never|advise|deny)\]/;
$admin->quit;

for my $obstacle ('max_worker_processes = 0', 'dynamic_shared_memory_type = mmap')
{
	$node->append_conf('postgresql.conf', "partmap.huge_pages = try\nmax_worker_processes = 8\n$obstacle");
	$node->restart;
	is( sql($node, qq{SELECT pm_set('k', 'v', map => 'plain'), pm_get('k', 'plain'); @{[ sprintf $huge, 'plain' ]}}),
		"t|v\n0", "with $obstacle, a map does without");
}
unlike(slurp_file($node->logfile), qr/WARNING/, 'silently');
never_crashed($node);

done_testing();
