# The pool of cached results: it takes little, grows without loss, keeps to its limits and to what is read.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('result_memory', 'autovacuum = off', 'dynamic_shared_memory_type = mmap');
my $stamps = 8 << 20;

sql($node, <<'SQL');
CREATE TABLE t (id integer PRIMARY KEY, v integer);
INSERT INTO t VALUES (1, 1);
CREATE FUNCTION padded(n integer, bytes integer) RETURNS text STABLE RETURN rpad(n::text, bytes, md5(n::text));
CREATE FUNCTION other(n integer) RETURNS integer STABLE RETURN n + (SELECT v FROM t WHERE id = 1);
SELECT pm_memoize('padded(integer, integer)'), pm_memoize('other(integer)');
SELECT format('CREATE FUNCTION f%s() RETURNS integer STABLE RETURN %1$s', n) FROM generate_series(1, 200) n \gexec
SELECT count(*) FROM generate_series(1, 200) n, pm_memoize(format('f%s()', n)::regprocedure);
CREATE FOREIGN TABLE saved (key text, value text) SERVER partmap OPTIONS (size '64MB', save 'true');
SELECT pm_set('k', 'kept', map => 'saved');
SQL
$node->restart;

my $db = session($node);

sub pool_megabytes
{
	return $db->query("SELECT (sum(size_bytes) - $stamps) / 2 ^ 20 FROM pm_memory WHERE relid = 0 AND NOT retired");
}

sub set
{
	my ($name, $value) = @_;

	$db->query("ALTER SYSTEM SET partmap.$name = '$value'; SELECT pg_reload_conf()");
	poll('the reload', sub { $db->query("SHOW partmap.$name") eq $value });
	return;
}

# Calls the function for a range of numbers, checks its results, and gives the counts of hits, misses and bypasses.
sub calls
{
	my ($first, $final, $bytes) = @_;

	$db->query(q{SELECT pm_reset_stats('padded_cached_map')});
	$db->query("SELECT 1 / bool_and(padded_cached(n, $bytes) = padded(n, $bytes))::int FROM generate_series($first, $final) n");
	return $db->query(q{SELECT hits, misses, bypasses FROM pm_memoized WHERE func::text ~ '^padded'});
}

my $call_all = 'SELECT ' . join ' + ', map { "f${_}_cached()" } 1 .. 200;
is($db->query("$call_all; $call_all"), "20100\n20100", '200 functions are called twice');
is($db->query(q{SELECT count(*) FROM pm_stats WHERE (hits, misses, items) = (1, 1, 1)}), 200, 'and all cache');
is(pool_megabytes(), 8, 'in a small pool');
is($db->query(q{SELECT pm_get('k', 'saved'), pm_set('k', 'v')}), 'kept|t', 'maps still get their memory, and their files');

is(calls(1, 10_000, 2000), '0|10000|0', '20MB of results are stored');
is(calls(1, 10_000, 2000), '10000|0|0', 'and none was lost as the pool grew');
is(pool_megabytes(), 32, 'to what they need');
is(calls(1, 2, 900_000) . ' ' . calls(1, 2, 900_000), '0|2|0 2|0|0', 'a large result is stored');
is(calls(1, 1, 3_000_000) =~ s/\|.*//r . calls(1, 1, 3_000_000) =~ s/\|.*//r, '00', 'one too large is only returned');

# A function's map stands for its results in the pool.
$db->query('SELECT other_cached(n) FROM generate_series(1, 5) n');
is($db->query(q{SELECT pm_count('other_cached_map'), pm_clear('other_cached_map'), pm_count('other_cached_map')}),
	'5|5|0', 'pm_count and pm_clear see one function');
is($db->query(q{SELECT other_cached(1); TRUNCATE other_cached_map; SELECT pm_count('other_cached_map')}), "2\n0", 'so does TRUNCATE');
is(calls(1, 100, 2000), '100|0|0', 'and the others keep their results');
$db->query(q{ALTER FOREIGN TABLE other_cached_map OPTIONS (ttl '10 ms')});
$db->query('SELECT other_cached(1), other_cached(2); SELECT pg_sleep(0.06)');
is($db->query(q{SELECT pm_purge('other_cached_map'), pm_count('other_cached_map')}), '2|0', 'results expire by its ttl');

my $own = q{SELECT sum(size_bytes) FROM pm_memory WHERE relid = 'other_cached_map'::regclass};
$db->query(q{ALTER FOREIGN TABLE other_cached_map OPTIONS (DROP ttl, ADD size '1MB')});
is($db->query("SELECT other_cached(1), pm_count('other_cached_map'); $own"), "2|1\n1048576", 'with a size it has its own memory');
$db->query(q{ALTER FOREIGN TABLE other_cached_map OPTIONS (DROP size)});
is($db->query("SELECT other_cached(1), pm_count('other_cached_map'); $own"), "2|1\n", 'and without one gives that back');

# The same OIDs in another database.
$db->quit;
sql($node, 'CREATE DATABASE twin TEMPLATE postgres', 'template1');
is(sql($node, q{UPDATE t SET v = 5; SELECT other_cached(1), pm_clear('padded_cached_map')}, 'twin'), '6|0', 'databases are kept apart');
$db = session($node);
is(calls(1, 100, 2000), '100|0|0', 'also by pm_clear');

set(result_memory => '10MB');
calls(1, 100, 2000) for 1 .. 3;
cmp_ok(pool_megabytes(), '<=', 10, 'the pool follows a lower limit');
$db->query(q{SELECT pm_clear('padded_cached_map')});
calls(1, 100, 2000) for 1 .. 3;
calls(100_000, 115_000, 2000);
is(pool_megabytes(), 10, 'and fills it');
is(calls(1, 100, 2000), '100|0|0', 'results that are read outlast a flood of those that are not');

set(result_memory => '0');
my $log_start = -s $node->logfile;
is(calls(1, 100, 2000), '0|0|100', 'without memory, calls bypass');
is(pool_megabytes(), 0, 'and the pool is gone');
like($db->query(q{SELECT reason FROM pm_memoized WHERE func::text ~ '^padded'}), qr/result_memory.*Raise/, 'the view says why');
is(slurp_file($node->logfile, $log_start), '', 'the log says nothing');

# The maps and the stamps take 136MB.
set(result_memory => '100MB');
set(max_memory => '142MB');
calls(1, 5000, 2000);
is(pool_megabytes(), 6, 'it takes no more than partmap.max_memory has left');
set(result_memory => '-1');
set(max_memory => '1GB');
is($db->query(q{SELECT size_bytes >> 20 FROM pm_stats WHERE map = 'padded_cached_map'::regclass}), 256, 'its limit is a quarter of that by default');

pgbench(
	$node, 'results stay right while it grows, shrinks and is cleared', '-c 4 -T 2',
	[ "\\set n random(1, 100000)\nSELECT 1 / bool_and(padded_cached(n, 9000) = padded(n, 9000))::int FROM generate_series(:n, :n + 50) n", 40 ],
	"\\set mb random(0, 20)\nALTER SYSTEM SET partmap.result_memory = ':mb MB';\nSELECT pg_reload_conf()",
	q{SELECT pm_clear('padded_cached_map')});
never_crashed($node);

done_testing();
