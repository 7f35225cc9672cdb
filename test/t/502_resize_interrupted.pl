# A resize whose mover is cancelled or terminated, and what may happen before it is taken up again.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

# Autovacuum could make a backend read the definition again, and so wait for the open ALTER below.
# With no worker to be had, callers are the movers.
my $node = start_node('main', 'autovacuum = off', 'max_worker_processes = 0', 'dynamic_shared_memory_type = mmap');
need_test_faults($node);
my ($mover, $admin, $holder) = map { session($node) } 1 .. 3;
my $items = 200_000;

my $segments = "SELECT string_agg((size_bytes >> 20)::text, ',' ORDER BY size_bytes) FROM pm_memory WHERE NOT retired";
my $shape = "SELECT size_bytes >> 20, shards, items, pm_verify(map) FROM pm_stats WHERE map = 'm'::regclass";

sub fill
{
	$admin->query("SELECT count(pm_set('k' || i, i, map => 'm')) FROM generate_series(1, $items) i");
	return;
}

# Sets options, and cancels the mover when it has copied all shards but the last.  It waits for that
# one's lock, which the test holds, so it cannot finish however fast it is.
sub begin_move
{
	my ($options) = @_;
	my ($megabytes, $shards) = split /\|/, $admin->query($shape);
	my $pid = $mover->pid;

	$mover->query('SELECT 1');    # It lets go of older segments.
	my ($handle) = mmap_file_of($node, $megabytes) =~ /(\d+)$/;
	$holder->query("BEGIN; SELECT hold_shard($handle, $shards, $shards - 1, true)");
	$admin->query("ALTER FOREIGN TABLE m OPTIONS ($options)");
	$mover->start("SELECT pm_count('m')");
	poll(
		'the mover waits for the last shard',
		sub {
			$admin->query(
				"SELECT pg_cancel_backend(pid) FROM pg_stat_activity
				WHERE pid = $pid AND wait_event = 'partmap'");
		});
	$holder->query('ROLLBACK');
	$mover->finish;
	die 'the move was not cancelled: ' . $mover->errors if $mover->state ne '57014';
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
	"CREATE FOREIGN TABLE m (key text, value bigint) SERVER partmap OPTIONS (size '16MB', shards '2', evict 'true')");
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
begin_move("SET size '16MB', SET shards '2'");
is(in_mid_move("SELECT pm_clear('m'), pm_set('after', 1, map => 'm')"), "$items|t", 'a clear in mid-move');
is($admin->query($shape), '16|2|1|t', 'also clears what was already copied');
$admin->query("SELECT pm_clear('m')");

fill();
begin_move("SET size '24MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '16MB')");
is($admin->query($shape), "16|2|$items|t", 'setting the old options again');
is($admin->query($segments), 16, 'drops the second segment');

begin_move("SET size '24MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '18MB', SET shards '4')");
is($admin->query($shape), "18|4|$items|t", 'newer options replace those of an unfinished move');

begin_move("SET size '2MB'");
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET evict 'false')");
is($admin->query($shape), "18|4|$items|t", 'turning eviction off stops a move that has left items out');
like($admin->errors, qr/WARNING: .* keeps its old size/, 'with a warning');

begin_move("SET size '24MB', SET evict 'true'");
$mover->start("SELECT pm_count('m'), pg_sleep(1000)");
$admin->query('SELECT pg_terminate_backend(' . $mover->pid . ')');
$mover->finish;
$mover->quit;
wait_until($node, "SELECT size_bytes >> 20 = 24 FROM pm_stats WHERE map = 'm'::regclass");
is($admin->query($shape), "24|4|$items|t", 'a move outlasts the backend that began it');

$mover = session($node);
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '128MB', SET shards '1024')");
$mover->query('SET statement_timeout = 5');
poll('a call gets through', sub { $mover->sqlstate("SELECT pm_count('m')") eq '00000' });
is($admin->query($segments), 128, 'callers whose timeout is shorter than the allocation still get the move done');
$mover->quit;

$mover = session($node);
$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET shards '2')");
begin_move("SET size '16MB'");
$admin->query('DROP FOREIGN TABLE m');
$mover->quit;
wait_until($node, 'SELECT count(*) = 0 FROM pm_memory');
pass('a drop in mid-move frees both segments');

$_->quit for $admin, $holder;
done_testing();
