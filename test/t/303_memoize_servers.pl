# A memoized function through a restart, replication, promotion, dump and restore, and pg_upgrade.
use strict;
use warnings;
use PartmapTest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_node('primary', [ allows_streaming => 'logical' ],
	'max_prepared_transactions = 2', 'autovacuum = off', 'partmap.default_size = 2MB',
	"wal_retrieve_retry_interval = '50ms'");

# The dropped column makes the columns' numbers differ after a restore.
sql($primary, <<'SQL');
CREATE ROLE keeper;
GRANT USAGE ON FOREIGN SERVER partmap TO keeper;
GRANT CREATE ON SCHEMA public TO keeper;
SET ROLE keeper;
CREATE TABLE stock (gone text, shop integer, item integer, amount integer) PARTITION BY LIST (shop);
ALTER TABLE stock DROP gone;
CREATE TABLE stock_1 PARTITION OF stock FOR VALUES IN (1);
CREATE TABLE stock_rest PARTITION OF stock DEFAULT;
ALTER TABLE stock REPLICA IDENTITY FULL;
ALTER TABLE stock_1 REPLICA IDENTITY FULL;
ALTER TABLE stock_rest REPLICA IDENTITY FULL;
INSERT INTO stock VALUES (1, 1, 10), (2, 1, 20), (1, 2, 5);
CREATE FUNCTION first_name(wanted integer DEFAULT 1) RETURNS bigint STABLE
	RETURN (SELECT sum(amount) FROM stock WHERE item = wanted);
SELECT pm_memoize('first_name(integer)', 'a_cached');
ALTER FUNCTION first_name RENAME TO "In stock";
ALTER TABLE a_cached_map RENAME TO z_map;
SQL

# Calls the cached function twice.  Gives its results and the function's own, and how they were served.
sub calls
{
	my ($node, $database) = @_;

	return sql(
		$node, q{SELECT pm_reset_stats('z_map') \gset
		SELECT a_cached() AS first \gset
		SELECT a_cached() AS second, "In stock"() AS own \gset
		SELECT format('%s %s %s: %s hit, %s bypassed', :first, :second, :own, hits, bypasses) FROM pm_memoized},
		$database);
}

sub is_active
{
	my ($node, $database, $total, $name) = @_;
	my $next = $total + 1;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is(calls($node, $database), "$total $total $total: 1 hit, 0 bypassed", "$name: it is cached");
	sql($node, 'UPDATE stock SET amount = amount + 1 WHERE item = 2', $database);
	is(calls($node, $database), "$total $total $total: 2 hit, 0 bypassed", 'precisely');
	sql($node, 'UPDATE stock_rest SET amount = amount + 1', $database);
	is(calls($node, $database), "$next $next $next: 1 hit, 0 bypassed", 'and changes are seen');
	return;
}

is_active($primary, 'postgres', 30, 'at first');

# The stamp of a prepared transaction does not outlast a restart, and the transaction does.
sql($primary, q{BEGIN; UPDATE stock_1 SET amount = 11 WHERE item = 1; PREPARE TRANSACTION 'p'});
$primary->restart;
is(calls($primary), '31 31 31: 0 hit, 2 bypassed', 'nothing is cached beside a transaction from before a restart');
like(sql($primary, 'SELECT reason FROM pm_memoized'), qr/pg_prepared_xacts/, 'and the view says why');
sql($primary, q{COMMIT PREPARED 'p'});
is_active($primary, 'postgres', 32, 'after its commit');

my $dump = $primary->basedir . '/dump';
command_ok([ 'pg_dump', '--no-sync', '--format=custom', "--file=$dump", $primary->connstr('postgres') ], 'pg_dump');
sql($primary, 'CREATE DATABASE restored');
for my $way ([ 'a parallel restore', '--jobs=2' ], [ 'a restore with --clean', '--clean' ])
{
	command_ok([ 'pg_restore', '--exit-on-error', $way->[1], '--dbname=' . $primary->connstr('restored'), $dump ], $way->[0]);
	is_active($primary, 'restored', 33, "after $way->[0]");
}
sql($primary, q{SET ROLE keeper; SELECT pm_unmemoize('"In stock"(integer)')}, 'restored');
is(sql($primary, q{SELECT count(*), to_regclass('z_map') FROM pg_trigger}, 'restored'), '0|', 'its owner can remove the copy');
sql($primary, 'DROP DATABASE restored');

$primary->backup('base');
my $copy = PostgreSQL::Test::Cluster->new('copy');
$copy->init_from_backup($primary, 'base', has_streaming => 1);
$copy->start;

my $reader = session($copy);
is(calls($copy), '33 33 33: 0 hit, 2 bypassed', 'a standby bypasses');
like(sql($copy, 'SELECT active, reason FROM pm_memoized'), qr/^f\|.*standby/, 'and says why');
is($reader->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT a_cached()'), 33, 'a transaction begins there');
sql($primary, 'UPDATE stock_rest SET amount = amount + 1');
$primary->wait_for_catchup($copy);
$copy->promote;
is($reader->query('SELECT a_cached(); COMMIT'), 33, 'and keeps its snapshot through the promotion');
$reader->quit;
is_active($copy, 'postgres', 34, 'after the promotion');

# The promoted server becomes a logical subscriber.  Its workers have not loaded the library.
sql($copy, 'TRUNCATE stock');
is(sql($copy, 'SELECT a_cached(), a_cached()'), '|', 'the subscriber has cached its empty table');
sql($primary, 'CREATE PUBLICATION changes FOR TABLE stock WITH (publish_via_partition_root)');
sql($copy, 'CREATE SUBSCRIPTION changes CONNECTION $$' . $primary->connstr('postgres') . '$$ PUBLICATION changes');
$copy->wait_for_subscription_sync($primary, 'changes');
is(calls($copy), '34 34 34: 1 hit, 0 bypassed', 'the first copy is seen');

for my $step (
	[ 'INSERT INTO stock VALUES (3, 1, 6)', 40, 1 ],
	[ 'INSERT INTO stock VALUES (3, 2, 1)', 40, 2 ],
	[ 'UPDATE stock SET amount = 7 WHERE (shop, item) = (3, 1)', 41, 1 ],
	[ 'DELETE FROM stock WHERE shop > 1', 11, 1 ],
	[ 'BEGIN; TRUNCATE stock; INSERT INTO stock VALUES (2, 1, 1), (1, 2, 1); COMMIT', 1, 1 ])
{
	my ($change, $total, $hits) = @$step;

	sql($primary, $change);
	$primary->wait_for_catchup('changes');
	is(calls($copy), "$total $total $total: $hits hit, 0 bypassed", "replicated: $change");
}
sql($copy, 'DROP SUBSCRIPTION changes');
$copy->stop;
$primary->stop;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init(allows_streaming => 'logical');
$new->append_conf('postgresql.conf', "autovacuum = off\npartmap.default_size = 2MB");
upgrade($primary, $new, '--link');
is_active($new, 'postgres', 1, 'after pg_upgrade');

done_testing();
