# The server has run out of DSM slots, or of the slack in its main shared memory.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('exhaustion', 'max_connections = 10', 'autovacuum = off');
need_test_faults($node);
sql($node, create_map('late', size => '1MB'));

# Takes all DSM slots.  Returns how many there were, and code that gives them back.
sub take_slots
{
	my $taker = session($node);
	my $pid = $taker->pid;

	return ($taker->query('SELECT take_dsm_slots()'), sub { $taker->quit; poll('it has exited', sub { !kill 0, $pid }) });
}

sub free_slots
{
	my ($count, $give_back) = take_slots();

	$give_back->();
	return $count;
}

my $session = session($node);
my (undef, $give_back) = take_slots();
is($session->sqlstate(q{SELECT pm_set('k', 'v')}), '53000', 'without a slot, the very first call is refused');
$give_back->();
is($session->query(q{SELECT pm_set('k', 'v')}), 't', 'and works once there is one');

(my $free, $give_back) = take_slots();
is($session->sqlstate(q{SELECT pm_set('k', 'v', map => 'late')}), '53000', 'without a slot, a new map is refused');
like($session->errors, qr/no dynamic shared memory segment is left for map "late".*max_connections/s, 'with the way out');
works($node, 'pm_default', 'a map that has its segment carries on');
$session->query(q{ALTER FOREIGN TABLE pm_default OPTIONS (ADD size '2MB')});
is($session->query(q{SELECT pm_get('k')}), 'v', 'a resize without a slot keeps the items');
like($session->errors, qr/WARNING.*keeps its old size/s, 'and says so');
$give_back->();
is(free_slots(), $free, 'the refusals took no slot');
works($node, 'late', 'with a slot, the refused map works');

$session->query('CREATE SCHEMA many;' . join '', map { create_map("many.m$_", size => '1MB') } 1 .. $free);
$free = free_slots();
is( $session->sqlstate(
		q{SELECT pm_set('k', 'v', map => oid) FROM pg_class WHERE relnamespace = 'many'::regnamespace}),
	'53400', 'maps cannot take all slots');
like($session->errors, qr/This server allows \d+ maps with items/, 'the error gives the limit');
cmp_ok(free_slots(), '>', $free * 0.45, 'about half stay for the server');
$session->query('DROP SCHEMA many CASCADE');
is(free_slots(), $free, 'dropping the maps gives every slot back');
$session->quit;

$node->restart;
is(sqlstate($node, 'SELECT count(pg_advisory_xact_lock(i)) FROM generate_series(1, 1000000) i'),
	'53200', 'the lock table grows until the slack is gone');

# That may leave a few bytes.  From PostgreSQL 17, partmap needs none.
sql($node, 'SELECT take_slack()');
$session = session($node);
if ($session->query('SHOW server_version_num') >= 170000)
{
	works($node, 'pm_default', 'partmap needs no slack');
}
else
{
	is($session->sqlstate(q{SELECT pm_set('k', 'v')}), '53200', "without slack, a call is refused, try $_") for 1, 2;
	like($session->errors, qr/HINT.*shared_preload_libraries/, 'with the way out');
}
is($session->sqlstate('DROP FOREIGN TABLE late'), '00000', 'a map can still be dropped');
$session->quit;

$node->append_conf('postgresql.conf', 'shared_preload_libraries = partmap');
$node->restart;
cmp_ok(sql($node, 'SELECT take_slack()'), '>', 0, 'the slack is taken again');
works($node, 'pm_default', 'preloaded, partmap needs none');

never_crashed($node);

done_testing();
