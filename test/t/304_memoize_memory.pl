# The memory of memoized functions: how much, and what happens to readers and writers without it.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $rows = $ENV{PARTMAP_FULL} ? 10_000_000 : 300_000;
my $node = start_node('memory', 'autovacuum = off', 'dynamic_shared_memory_type = mmap', 'partmap.max_memory = 4MB');

sql($node, <<'SQL');
CREATE UNLOGGED TABLE t (id integer, v integer);
INSERT INTO t VALUES (1, 1);
CREATE FUNCTION f(integer) RETURNS bigint STABLE RETURN (SELECT sum(v) FROM t WHERE id = $1);
SELECT pm_memoize('f(integer)', size => '2MB');
SQL

my $reader = session($node);
my $memory = 'SELECT string_agg((relid = 0) || \' \' || (size_bytes >> 20), \', \' ORDER BY relid) FROM pm_memory';

# Calls the cached function twice.  Gives the results, and the counts of hits, misses and bypasses.
sub calls
{
	$reader->query(q{SELECT pm_reset_stats('f_cached_map')});
	return $reader->query('SELECT f_cached(1), f_cached(1); SELECT hits, misses, bypasses FROM pm_memoized') =~ tr/\n/ /r;
}

sub allow_memory
{
	my ($limit) = @_;

	sql($node, "ALTER SYSTEM SET partmap.max_memory = '$limit'; SELECT pg_reload_conf()");
	poll('the limit is read', sub { $reader->query('SHOW partmap.max_memory') eq $limit });
	return;
}

sql($node, 'UPDATE t SET v = 2');
is(sql($node, $memory), '', 'a writer takes no shared memory');

is(calls(), '2|2 0|0|2', 'without room for the stamps, calls bypass');
like(sql($node, 'SELECT active, reason FROM pm_memoized'), qr/^f\|.*max_memory for the stamps.*Raise/, 'and the view says why');
allow_memory('9MB');
is(calls(), '2|2 0|0|2', 'as they do without room for the map');
like(sql($node, 'SELECT reason FROM pm_memoized'), qr/f_cached_map.*max_memory/, 'and the view says why');
allow_memory('10MB');
is(calls(), '2|2 1|1|0', 'with room for both, results are cached');
is(sql($node, $memory), 'true 8, false 2', 'the stamps take 8MB');

# A connection that has not mapped the stamps cannot while their file is away.
my $file = mmap_file_of($node, 8);
my $writer = session($node);

rename $file, "$file.away" or die "rename: $!";
is($writer->sqlstate('BEGIN; UPDATE t SET v = 3; UPDATE t SET v = 4'), '00000', 'a writer that cannot map the stamps goes on');
is(calls(), '2|2 0|0|2', 'and nothing is cached until it ends');
$writer->query('COMMIT');
is(calls(), '4|4 1|1|0', 'after which no older result is used');
is(sql($node, 'SELECT f_cached(1)'), 4, 'a reader that cannot map them runs the function');
rename "$file.away", $file or die "rename: $!";
$writer->query('INSERT INTO t VALUES (2, 1)');
is(calls(), '4|4 2|0|0', 'the writer stamps again once it can');

# A trigger that fires after ours measures the backend, apart from PostgreSQL's queue of events.
$writer->query(<<"SQL");
CREATE FUNCTION measure() RETURNS trigger LANGUAGE plpgsql AS \$\$
BEGIN
	PERFORM set_config('test.bytes', sum(total_bytes)::text, false)
	FROM pg_backend_memory_contexts WHERE name <> 'AfterTriggerEvents';
	RETURN NULL;
END\$\$;
CREATE TRIGGER measure AFTER INSERT ON t EXECUTE FUNCTION measure();
SQL
my ($few, $many) =
  map { $writer->query("INSERT INTO t SELECT generate_series(3, $_), 1; SHOW test.bytes") } 10, $rows;
cmp_ok($many - $few, '<', 256 << 10, "a statement of $rows rows takes no memory of ours");
is(sql($node, $memory), 'true 8, false 2', 'nor shared memory');
never_crashed($node);

done_testing();
