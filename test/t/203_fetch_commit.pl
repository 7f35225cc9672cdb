# The two halves of a commit, seen from outside, and commits that stop between them.
use strict;
use warnings;
use PartmapTest;
use Test::More;

# A commit that asks for it waits for a standby that never comes, after marking its keys.
my $node = start_node(
	'commit', [ allows_streaming => 1 ],
	"synchronous_standby_names = 'absent'",
	'synchronous_commit = local',
	'max_prepared_transactions = 1');

sql(
	$node, q{
	CREATE TABLE t (id text, v integer);
	INSERT INTO t VALUES ('k', 1), ('l', 1);
	CREATE FUNCTION load(key text) RETURNS integer
		RETURN (SELECT v + 0 * pm_incr('loads') FROM t WHERE id = key);
	CREATE FOREIGN TABLE m (key text, value integer)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
	CREATE TRIGGER forget AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{id}');
	CREATE TRIGGER forget_all AFTER DELETE ON t EXECUTE FUNCTION pm_invalidate('m');
});

my ($writer, $reader, $other) = map { session($node) } 1 .. 3;
my $update = q{UPDATE t SET v = v + 1 WHERE id = 'k'};
my $begin = 'BEGIN; SET LOCAL synchronous_commit = on';

# The value of a second fetch, and whether that had to load.
sub refetch
{
	my ($key) = @_;

	$reader->query("SELECT pm_fetch('$key', 'm'), pm_set('loads', 0)");
	return $reader->query(
		"SELECT pm_fetch('$key', 'm') || CASE pm_get('loads') WHEN '0' THEN ' hit' ELSE ' loaded' END");
}

sub stall_commit
{
	my ($sql) = @_;

	$writer->start("$sql; COMMIT");
	wait_for_wait($node, $writer->pid, 'SyncRep');
	return;
}

sub finish_commit
{
	sql($node, 'SELECT pg_cancel_backend(' . $writer->pid . ')');
	$writer->finish;
	return;
}

stall_commit("$begin; $update");
$reader->start(q{SELECT pm_fetch('k', 'm')});
wait_for_wait($node, $reader->pid);
finish_commit();
is($reader->finish, 2, 'a first segment waits for a commit that has found none');

stall_commit("$begin; $update");
is(refetch('k'), '2 loaded', 'during a commit its key is not served from the map');
finish_commit();
is(refetch('k'), '3 hit', 'and afterwards it is again');

stall_commit("$begin; DELETE FROM t WHERE false; $update");
is(refetch('l'), '1 loaded', 'during a commit that clears, no key is');
finish_commit();
is(refetch('k'), '4 hit', 'and afterwards all are');

sql($node, q{ALTER FOREIGN TABLE m OPTIONS (ADD sliding 'true', ADD ttl '1 hour')});
stall_commit("$begin; $update");
is(refetch('k'), '4 loaded', 'the same goes for a sliding map');
finish_commit();
is(refetch('k'), '5 hit', 'during and after');

# A resize that begins during a commit waits for it.
$writer->query("$begin; $update");
sql($node, q{ALTER FOREIGN TABLE m OPTIONS (SET size '4MB')});
stall_commit('');
$other->start(q{SELECT pm_count('m')});
wait_for_wait($node, $other->pid);
is(refetch('k'), '5 loaded', 'a resize waits for a commit, and readers do not');
finish_commit();
$other->finish;
is(refetch('k'), '6 hit', 'the new segment has the new value');
is(sql($node, q{SELECT size_bytes FROM pm_stats WHERE map = 'm'::regclass}), 4 << 20, 'and the new size');

# A serialization failure is found after the keys are marked.
$writer->query("BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE t; $update");
$other->query(q{BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE t; UPDATE t SET v = 2 WHERE id = 'l'; COMMIT});
is($writer->sqlstate('COMMIT'), '40001', 'a commit fails at the last moment');
is($reader->query(q{SELECT pm_get('k', 'm')}), 6, 'and deletes nothing');
is(refetch('k'), '6 hit', 'and leaves no mark');

$writer->query("BEGIN; $update");
$other->query(q{BEGIN; ALTER FOREIGN TABLE m OPTIONS (SET size '2MB')});
is($writer->sqlstate("SET LOCAL lock_timeout = '10ms'; COMMIT"), '55P03', 'a commit can give up waiting for DDL');
$other->query('ROLLBACK');
is(refetch('k'), '6 hit', 'and is then rolled back');

is($writer->sqlstate("BEGIN; $update; PREPARE TRANSACTION 'p'"), '0A000', 'PREPARE is refused with a delete pending');
is(refetch('k'), '6 hit', 'and rolls back');
$writer->query("BEGIN; SAVEPOINT s; $update; ROLLBACK TO s; SELECT pm_fetch('k', 'm')");
is($writer->sqlstate(q{PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'}), '00000', 'but not once that is undone');

stall_commit("$begin; $update");
sql($node, 'SELECT pg_terminate_backend(' . $writer->pid . ', 60000)');
$writer->finish;
is(refetch('k'), '7 hit', 'a backend that is terminated in its commit still deletes');
is(sql($node, q{SELECT pm_verify('m')}), 't', 'the map is sound');
$_->quit for $writer, $reader, $other;

done_testing();
