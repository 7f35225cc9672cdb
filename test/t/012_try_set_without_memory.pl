# pm_try_set spares the caller's transaction wherever the server refuses shared memory.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', 'max_connections = 10', 'autovacuum = off', 'partmap.default_size = 1MB');
need_test_faults($node);
sql($node, create_map('late', size => '1MB') . 'CREATE TABLE orders (id int); CREATE ROLE app');

my $session = session($node);

# Tries a write while another connection holds all DSM slots.
sub without_slots
{
	my ($map, $name) = @_;
	my $taker = session($node);
	my $pid = $taker->pid;
	my $write = "pm_try_set('k', 'v', map => '$map')";

	$taker->query('SELECT take_dsm_slots()');
	is( $session->query(
			"BEGIN; INSERT INTO orders VALUES (1); SELECT $write, $write; COMMIT; DELETE FROM orders RETURNING id"),
		"f|f\n1",
		"$name: false, and the transaction commits");
	is($session->sqlstate("SET ROLE app; SELECT $write"), '42501', "$name: privileges are still checked");
	$session->query('RESET ROLE');
	$taker->quit;
	poll('the slots are back', sub { !kill 0, $pid });
	is($session->query("SELECT $write, pm_get('k', '$map')"), 't|v', "$name: it stores once there is a slot");
	return;
}

without_slots('pm_default', "the server's first call");
without_slots('late', "a map's first write");
$session->quit;
is(scalar(() = slurp_file($node->logfile) =~ /LOG: +an item was not cached: .*dynamic shared memory segment/g),
	1, 'the log gives the cause, once');

is( sql(
		$node, create_map('unused', size => '1MB') . q{
		CREATE FUNCTION mislabelled(map regclass) RETURNS boolean PARALLEL SAFE LANGUAGE plpgsql
			AS $$ BEGIN RETURN pm_try_set('k', 'parallel', map => map); END $$;
		SELECT count(set_config(name, 'on', false)) FROM pg_settings
		WHERE name IN ('force_parallel_mode', 'debug_parallel_query');
		SELECT mislabelled('late'), mislabelled('unused');
		SELECT pm_try_set('k', 'serial', map => 'unused'), pm_get('k', 'late')}),
	"1\nt|f\nt|parallel",
	'in a parallel query it writes only to a map that has its memory');

done_testing();
