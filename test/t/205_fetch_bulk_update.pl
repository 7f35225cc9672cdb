# One transaction that updates very many guarded rows needs bounded memory, and leaves nothing stale.
#
# PostgreSQL queues 16 bytes for each row of an UPDATE with an AFTER trigger, until the statement
# ends.  So the rows are first updated in many statements, which shows partmap's own memory.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $rows = $ENV{PARTMAP_FULL} ? 10_000_000 : 200_000;
my $batch = $rows / 100;
my $node = start_node('bulk_update');

sql(
	$node, qq{
	CREATE UNLOGGED TABLE t (id integer, v integer) WITH (autovacuum_enabled = off);
	INSERT INTO t SELECT n, 1 FROM generate_series(1, $rows) n;
	CREATE INDEX ON t (id);
	CREATE FUNCTION load(key text) RETURNS integer STABLE LANGUAGE plpgsql SET enable_bitmapscan = off AS \$\$
	BEGIN
		RETURN (SELECT v FROM public.t WHERE id = key::integer);
	END\$\$;
	CREATE FOREIGN TABLE m (key text, value integer)
		SERVER partmap OPTIONS (size '4MB', loader 'public.load');
	CREATE TRIGGER forget AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{id}');
	ANALYZE t;
	ALTER DATABASE postgres SET jit = off;
});

my ($writer, $reader) = map { session($node) } 1 .. 2;
my $sample = "SELECT min(v), max(v), count(v) FROM (SELECT pm_fetch(n::text, 'm') AS v "
  . "FROM generate_series(1, $rows, $rows / 5000) n) fetched";
my $memory = 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts';

$writer->query('UPDATE t SET v = v WHERE id = 1; BEGIN');
my $before = $writer->query($memory);
$writer->query("UPDATE t SET v = 2 WHERE id > $_ * $batch AND id <= ($_ + 1) * $batch") for 0 .. 99;
my $growth = $writer->query($memory) - $before;

note "$rows rows: the backend grew by $growth bytes";
cmp_ok($growth, '<', 3 << 20, "the pending deletes of $rows rows take under 3MB");
is($reader->query($sample), '1|1|5000', 'others load the old values meanwhile');
is($reader->query(q{SELECT pm_count('m')}), 5000, 'and store them');
$writer->query('COMMIT');
is($reader->query($sample), '2|2|5000', 'none is left after the commit');

# A procedure's memory outlasts its commits, so they must leave no more there than PostgreSQL's own do.
sub growth_for_each_commit
{
	my ($statements) = @_;

	$writer->query(
		qq{CREATE OR REPLACE PROCEDURE commit_often(INOUT bytes numeric) LANGUAGE plpgsql AS \$\$
		BEGIN
			FOR n IN 1 .. 1100 LOOP
				$statements;
				COMMIT;
				IF n IN (100, 1100) THEN
					bytes := (SELECT sum(used_bytes) FROM pg_backend_memory_contexts WHERE name = 'SPI Proc') - bytes;
				END IF;
			END LOOP;
		END\$\$});
	return $writer->query('CALL commit_often(0)') / 1000;
}

$writer->query(
	q{CREATE TABLE plain (id integer); CREATE TABLE guarded (id integer);
	CREATE TRIGGER forget AFTER INSERT ON guarded FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{id}')});
my $usual = growth_for_each_commit('INSERT INTO plain VALUES (n)');
cmp_ok(growth_for_each_commit($_), '<', $usual + 8, "a procedure does not grow by committing $_")
  for 'INSERT INTO guarded VALUES (-n)', q{PERFORM pm_delete_on_commit('k' || n, 'm')},
  q{ALTER FOREIGN TABLE m OPTIONS (SET size '4MB')};

sub peak_growth
{
	my ($session, $sql) = @_;
	my $peak = backend_memory($session->pid, 'VmPeak');

	$session->query($sql);
	return backend_memory($session->pid, 'VmPeak') - $peak;
}

SKIP:
{
	skip 'needs /proc, and an allocator that reuses memory', 3
	  if !backend_memory($writer->pid) || $ENV{SERVER_WRAPPER} || $ENV{EXTRA_CFLAGS};

	$growth = peak_growth($writer, 'UPDATE t SET v = 3');
	note "$rows rows in one statement: the peak grew by $growth bytes";
	cmp_ok($growth, '<', 17 * $rows + (4 << 20), 'one statement needs no more than the queue of triggers');
	is($reader->query($sample), '3|3|5000', 'and leaves nothing stale');

	$growth = peak_growth($reader, q{SELECT count(pm_fetch((-n)::text, 'm')) FROM (SELECT generate_series(1, 50000) n) k});
	cmp_ok($growth, '<', 1 << 20, '50,000 loads in one statement free what they use');
}
$_->quit for $writer, $reader;

done_testing();
