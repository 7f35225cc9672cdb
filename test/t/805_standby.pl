# A standby has items of its own in the maps that the primary defines, and keeps them when promoted.
use strict;
use warnings;
use PartmapFiles;
use PartmapTest;
use Test::More;

my $primary = start_node('primary', [ allows_streaming => 1 ],
	'dynamic_shared_memory_type = mmap', 'autovacuum = off');

sql(
	$primary,
	"CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '2MB');
	CREATE FOREIGN TABLE dropped (key text, value text) SERVER partmap OPTIONS (size '3MB');
	CREATE FOREIGN TABLE replaced (key text, value text) SERVER partmap OPTIONS (size '3MB');
	CREATE FOREIGN TABLE retyped (key text, value text) SERVER partmap OPTIONS (size '1MB');
	CREATE ROLE app;
	GRANT SELECT ON m TO app;
	CREATE DATABASE doomed;
	SELECT pm_set('a', 'primary', map => 'm')");
sql($primary, "CREATE EXTENSION partmap; ALTER FOREIGN TABLE pm_default OPTIONS (size '3MB')", 'doomed');

# The standby preloads the library, and the primary does not.
my $standby = PostgreSQL::Test::Cluster->new('standby');
$primary->backup('base');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'shared_preload_libraries = partmap');
$standby->start;

sub replay
{
	my ($sql) = @_;

	sql($primary, $sql);
	wait_until($standby, "SELECT pg_last_wal_replay_lsn() >= '" . $primary->lsn('flush') . "'");
	return;
}

my $client = session($standby);
is($client->query("SELECT pm_get('a', 'm')"), '', "the primary's items are not on the standby");
is( $client->query(
		"SELECT pm_set('a', 'standby', map => 'm'), pm_incr('n', map => 'm'), pm_set('b', 'x', '1 day', 'm')"),
	't|1|t',
	'a standby takes writes');
is($client->query("SELECT value, origin FROM pm_item('a', 'm')"), 'standby|standby', 'which are its own');
is(sql($primary, "SELECT value, origin FROM pm_item('a', 'm')"), 'primary|primary', "and leave the primary's alone");

replay("ALTER FOREIGN TABLE m OPTIONS (SET size '4MB', ADD shards '5')");
is($client->query("SELECT size_bytes >> 20, shards, items FROM pm_stats WHERE map = 'm'::regclass"),
	'4|5|3', 'a replayed ALTER resizes the map and keeps the items');

is($client->query("SET ROLE app; SELECT pm_get('a', 'm')"), 'standby', 'grants hold on a standby');
replay('REVOKE SELECT ON m FROM app');
is($client->sqlstate("SELECT pm_get('a', 'm')"), '42501', 'a replayed REVOKE reaches an open connection');
$client->query('RESET ROLE');

$client->query("SELECT pm_set('a', 'text', map => 'retyped')");
replay('ALTER FOREIGN TABLE retyped ALTER value TYPE bigint');
is($client->query("SELECT pm_count('retyped'), pm_incr('a', map => 'retyped')"),
	'0|1', 'a replayed change of type empties the map');

sql($standby, "SELECT pm_set('a', '1', map => 'dropped')");
sql($standby, "SELECT pm_set('a', '1')", 'doomed');
replay('DROP FOREIGN TABLE dropped; DROP DATABASE doomed');
is(segment_files($standby, 3), 2, 'replayed drops of a map and of a database leave their segments');
is(sql($standby, 'SELECT pm_reclaim() >> 20'), 6, 'pm_reclaim() works on a standby');
ok(wait_for_files($standby, 3, 0), 'and frees them');

sql($standby, "SELECT pm_set('a', '1', map => 'replaced')");
replay(
	"DROP FOREIGN TABLE replaced;
	CREATE FOREIGN TABLE replaced (key text, value text) SERVER partmap OPTIONS (size '1MB')");
is(sql($standby, "SELECT pm_incr('a', map => 'replaced')"), 1, 'a new map of the same name is empty');
ok(wait_for_files($standby, 3, 0), 'and its allocation frees the old one');

$primary->stop;
$standby->promote;
is( $client->query("SELECT pg_is_in_recovery(), pm_get_many('{a,b}', 'm'), pm_incr('n', map => 'm')"),
	'f|{standby,x}|2', 'the items outlast promotion');
is( sql(
		$standby,
		"ALTER FOREIGN TABLE m OPTIONS (SET shards '2');
		BEGIN READ ONLY; SELECT pm_incr('n', map => 'm'), pm_verify('m'); COMMIT"),
	'3|t',
	'and a resize on the new primary');
$client->quit;

$standby->restart;
is(sql($standby, "SELECT pm_count('m'), pm_incr('n', map => 'm')"), '0|1', 'a restart leaves the map empty and working');

done_testing();
