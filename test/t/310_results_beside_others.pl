# Cached results beside other connections: callers that miss together, a bulk load, and an old transaction.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('others', 'autovacuum = off', 'max_connections = 30', 'jit = off');

sql($node, <<'SQL');
CREATE TABLE t (id integer PRIMARY KEY, v integer);
CREATE TABLE loaded (id integer PRIMARY KEY);
INSERT INTO t SELECT n, n FROM generate_series(1, 500) n;
CREATE FUNCTION f(integer) RETURNS integer RETURN (SELECT v FROM t WHERE id = $1);
CREATE FUNCTION slow() RETURNS bigint RETURN (SELECT count(*) FROM t a, t b, generate_series(1, 10));
SELECT pm_memoize('f(integer)'), pm_memoize('slow()'), pm_watch('loaded');
SQL

# How the calls in a statement were served, as hits|misses|bypasses.
sub served
{
	my ($function, $run) = @_;
	my $map = "'${function}_cached_map'::regclass";

	sql($node, "SELECT pm_reset_stats($map)");
	$run->();
	return sql($node, "SELECT hits, misses, bypasses FROM pm_memoized WHERE map = $map");
}

my $call_all = sub { sql($node, 'SELECT count(f_cached(n)) FROM generate_series(1, 500) n') };
is(served('f', $call_all), '0|500|0', 'results are stored');

my $crowd = sub {
	$node->pgbench('--no-vacuum --client=10 --transactions=1', 0, [qr{processed: 10/10}], [qr/^$/],
		'ten callers ask at once', { crowd => 'SELECT slow_cached()' });
};
like(served('slow', $crowd), qr/^(?:9\|1|8\|2)\|0$/, 'and about one of them runs the function');

my $loader = session($node);
$loader->query('BEGIN; INSERT INTO loaded SELECT generate_series(1, 100000)');
is(served('f', $call_all), '500|0|0', 'a load into another table costs no hit');
$loader->query('COMMIT');
is(served('f', $call_all), '500|0|0', 'nor does its commit');

sql($node, 'UPDATE t SET v = 0 WHERE id = 1; INSERT INTO t SELECT generate_series(501, 10000), 0');
is(served('f', $call_all), '0|500|0', 'a load into the table itself invalidates all its results');

# The second writer cannot tell that the first will have ended for every snapshot that sees it end.
my ($old, $writer) = (session($node), session($node));
my $old_process = $old->query('SELECT pg_backend_pid()');
$old->query('BEGIN; INSERT INTO loaded VALUES (0)');
$writer->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$loader->query('DELETE FROM t WHERE id = 2');
$writer->query('INSERT INTO t VALUES (2, 7); COMMIT');
is(served('f', sub { sql($node, 'SELECT f_cached(2), f_cached(3)') }), '1|0|1', 'two overlapping writes wait for an old transaction');
like(sql($node, "SELECT reason FROM $_ WHERE func = 'f'::regproc::oid"), qr/of process $old_process is still open/, "$_ names it")
  for qw(pm_memoized pm_result_stats);
$old->query('ROLLBACK');
is(served('f', sub { sql($node, 'SELECT f_cached(2), f_cached(2)') }), '1|1|0', 'until that ends');

done_testing();
