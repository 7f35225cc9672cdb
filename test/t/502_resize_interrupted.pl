# A resize whose mover is cancelled or terminated, and what may happen before it is taken up again.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

# Autovacuum could make a backend read the definition again, and so wait for the open ALTER below.
# With no worker to be had, callers are the movers.
my $node = start_node('main', 'autovacuum = off', 'max_worker_processes = 0');
my ($mover, $admin) = (session($node), session($node));
my $items = 200_000;

my $segments = "SELECT string_agg((size_bytes >> 20)::text, ',' ORDER BY size_bytes) FROM pm_memory WHERE NOT retired";
my $shape = "SELECT size_bytes >> 20, shards, items, pm_verify(map) FROM pm_stats WHERE map = 'm'::regclass";

sub fill
{
	$admin->query("SELECT count(pm_set('k' || i, i, map => 'm')) FROM generate_series(1, $items) i");
	return;
}

# Sets options, and times the mover out until it leaves a second segment behind, partly filled.
sub begin_move
{
	my ($options) = @_;
	my $cancels = 0;

	$admin->query("ALTER FOREIGN TABLE m OPTIONS ($options)");
	poll(
		'the move is under way',
		sub {
			$mover->start("BEGIN; SET LOCAL statement_timeout = 2; SELECT pm_count('m'); ROLLBACK");
			$mover->finish;
			die 'the move was not interrupted: ' . $mover->errors if $mover->state eq '00000';
			return $admin->query($segments) =~ /,/ && ++$cancels == 3;
		});
	return;
}

# Runs SQL while the move stands still: nobody takes it up while another ALTER is open.
sub in_mid_move
{
	my ($sql) = @_;

	$admin->query("BEGIN; ALTER FOREIGN TABLE m OPTIONS (ADD sliding 'true')");
	my $output = $mover->query($sql);
	like($admin->query($segments), qr/,/, 'the map has two segments');
	$admin->query('ROLLBACK');
	return $output;
}

$admin->query(
	"CREATE FOREIGN TABLE m (key text, value bigint) SERVER partmap OPTIONS (size '16MB', shards '1', evict 'true')");
fill();

begin_move("SET size '20MB', SET shards '3'");
is( in_mid_move(
		"SELECT count(*) FILTER (WHERE CASE i % 3
			WHEN 0 THEN pm_delete('k' || i, 'm')
			WHEN 1 THEN pm_incr('k' || i, -2 * i, map => 'm') = -i
			ELSE pm_expire('k' || i, '1 day', 'm') END), pm_verify('m')
		FROM generate_series(1, $items) i"),
	"$items|t",
	'a cancelled mover leaves a working map');
is($admin->query($shape), '20|3|' . ($items - int($items / 3)) . '|t', 'the next caller finishes the move');
is( $admin->query(
		"SELECT count(*) FROM generate_series(1, $items) i WHERE CASE i % 3
			WHEN 0 THEN NOT pm_has('k' || i, 'm')
			WHEN 1 THEN pm_get_as('k' || i, 0, 'm') = -i
			ELSE pm_ttl('k' || i, 'm') > '23 h' END"),
	$items,
	'with every change that was made meanwhile');

fill();
begin_move("SET size '16MB', SET shards '1'");
is(in_mid_move("SELECT pm_clear('m'), pm_set('after', 1, map => 'm')"), "$items|t", 'a clear in mid-move');
is($admin->query($shape), '16|1|1|t', 'also clears what was already copied');
$admin->query("SELECT pm_clear('m')");

fill();
begin_move("SET size '24MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '16MB')");
is($admin->query($shape), "16|1|$items|t", 'setting the old options again');
is($admin->query($segments), 16, 'drops the second segment');

begin_move("SET size '24MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '18MB', SET shards '2')");
is($admin->query($shape), "18|2|$items|t", 'newer options replace those of an unfinished move');

begin_move("SET size '2MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET evict 'false')");
is($admin->query($shape), "18|2|$items|t", 'turning eviction off stops a move that has left items out');
like($admin->errors, qr/WARNING: .* keeps its old size/, 'with a warning');

begin_move("SET size '24MB', SET evict 'true'");
$mover->start("SELECT pm_count('m'), pg_sleep(1000)");
$admin->query('SELECT pg_terminate_backend(' . $mover->pid . ')');
$mover->finish;
$mover->quit;
wait_until($node, "SELECT size_bytes >> 20 = 24 FROM pm_stats WHERE map = 'm'::regclass");
is($admin->query($shape), "24|2|$items|t", 'a move outlasts the backend that began it');

$mover = session($node);
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '128MB', SET shards '1024')");
$mover->query('SET statement_timeout = 5');
poll('a call gets through', sub { $mover->sqlstate("SELECT pm_count('m')") eq '00000' });
is($admin->query($segments), 128, 'callers whose timeout is shorter than the allocation still get the move done');
$mover->quit;

$mover = session($node);
begin_move("SET size '16MB', SET shards '1'");
$admin->query('DROP FOREIGN TABLE m');
$mover->quit;
wait_until($node, 'SELECT count(*) = 0 FROM pm_memory');
pass('a drop in mid-move frees both segments');

$admin->quit;
done_testing();
