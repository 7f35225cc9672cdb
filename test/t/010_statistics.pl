# Statistics are exact under concurrency, and waits for a shard show under partmap's name.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('main');
my $counters = "SELECT items, hits, misses, writes, deletes FROM pm_stats WHERE map = 'm'::regclass";

sql(
	$node,
	"CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '8MB', shards '1');
	CREATE ROLE watcher IN ROLE pg_read_all_stats");

pgbench($node, '8 clients set, get and delete', '--client=8 --transactions=100', <<'SQL');
BEGIN;
SELECT pm_set('k' || :client_id, 'x', map => 'm'), pm_incr('n', map => 'm');
SELECT pm_get_many(ARRAY['k' || :client_id, 'n', 'n', 'absent'], 'm');
\if :client_id % 2 = 0
COMMIT;
\else
ROLLBACK;
\endif
SELECT pm_delete('k' || :client_id, 'm');
SQL
is(sql($node, $counters), '1|2400|800|1600|800', 'each call is counted once, committed or not');

my $client = session($node);
$client->query("SELECT pm_reset_stats('m'); BEGIN; SELECT pm_get('n', 'm'), pm_get('absent', 'm')");
sql($node, 'SELECT pg_terminate_backend(' . $client->pid . ", 1000 * $PostgreSQL::Test::Utils::timeout_default)");
is(sql($node, $counters), '1|1|1|0|0', 'also in a transaction that is terminated');
$client->quit;

# Writers of large values to one shard, until the observer has seen one wait.  Returns the wait's name.
sub observe_wait
{
	my ($observer) = @_;
	my @writers = map { session($node) } 1 .. 4;
	my $event;

	$_->start(
		q{DO $$DECLARE value text = repeat('x', 2000000); BEGIN
			PERFORM pm_has('large', 'm');
			SET application_name = 'writer';
			LOOP PERFORM pm_set('large', value, map => 'm'); END LOOP;
		END$$}) for @writers;
	wait_until($node, "SELECT count(*) = 4 FROM pg_stat_activity WHERE application_name = 'writer'");
	poll(
		'a writer waits',
		sub {
			$event = $observer->query(
				"SELECT wait_event FROM pg_stat_activity
				WHERE application_name = 'writer' AND wait_event_type = 'LWLock' LIMIT 1");
		});
	$observer->query("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE application_name = 'writer'");
	$_->finish, $_->quit for @writers;
	$observer->quit;
	return $event;
}

my $observer = session($node);
$observer->query('TABLE pm_stats');
is(observe_wait($observer), 'partmap', 'an observer that has used partmap sees the name of the wait');
is( sql(
		$node,
		"SET ROLE watcher;
		SELECT lock_waits > 0, lock_waits = (SELECT sum(lock_waits) FROM pm_shard_stats('m'))
		FROM pm_stats WHERE map = 'm'::regclass"),
	't|t',
	'and the waits are counted');

sql($node, 'CREATE DATABASE elsewhere');
is(sql($node, 'CREATE EXTENSION partmap; SET ROLE watcher; SELECT size_bytes >> 20 FROM pm_memory', 'elsewhere'),
	8, "pg_read_all_stats sees other databases' segments");
is(sql($node, 'CREATE ROLE plain; SET ROLE plain; SELECT count(*) FROM pm_memory', 'elsewhere'),
	0, 'other roles do not');

$node->append_conf('postgresql.conf', 'shared_preload_libraries = partmap');
$node->restart;
is(sql($node, $counters), '0|0|0|0|0', 'a restart zeroes the statistics');
sql($node, "SELECT pm_set('a', 'x', map => 'm')");
is(observe_wait(session($node, 'template1')), 'partmap', 'with preloading, any observer sees the name');

done_testing();
