# A background worker resizes a large map.  The tests stall it by holding the map's gate, which it needs
# before it can move the first item.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', 'autovacuum = off', 'partmap.max_memory = 200MB', 'partmap.huge_pages = off',
	'log_min_messages = debug1');
need_test_faults($node);

my $items = 20_000;
my $worker = q{FROM pg_stat_activity WHERE backend_type = 'partmap resize'};
my $segments = q{SELECT string_agg((size_bytes >> 20)::text, ',' ORDER BY size_bytes) FROM pm_memory WHERE NOT retired};
my $stats = q{SELECT size_bytes >> 20, items FROM pm_stats WHERE map = 'm'::regclass};
my ($admin, $app, $staller) = map { session($node) } 1 .. 3;

sub new_map
{
	my ($session, %options) = @_;

	$session->query('DROP FOREIGN TABLE IF EXISTS m;' . create_map('m', size => '4MB', shards => 4, %options)
		  . "SELECT count(pm_set('k' || n, n, map => 'm')) FROM generate_series(1, $items) n");
	return;
}

# Sets the size, and has a call of the application start a worker, which is then stalled.
sub stall_resize
{
	my ($size) = @_;

	$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '$size')");
	$staller->query(q{BEGIN; SELECT hold_gate('m')});
	$app->query(q{SELECT pm_has('k1', 'm')});
	wait_until($node, "SELECT wait_event_type = 'Lock' $worker");
	return;
}

sub let_go
{
	$staller->query('COMMIT');
	wait_until($node, "SELECT count(*) = 0 $worker");
	return;
}

# Starts a statement, sees it wait for the resize, lets that go on, and returns the statement's output.
sub after_waiting
{
	my ($session, $statement) = @_;

	$session->start($statement);
	wait_for_wait($node, $session->pid);
	let_go();
	return $session->finish . $session->errors;
}

# Waits until every worker that was asked for has left, and returns how many there have been.
sub launches
{
	my $started;

	sql($node, 'SELECT');    # by now the postmaster has seen any request
	poll(
		'the workers have left',
		sub {
			my $log = slurp_file($node->logfile);
			my $ended = () = $log =~ /unregistering background worker "partmap resize"/g;

			$started = () = $log =~ /\bregistering background worker "partmap resize"/g;
			return $started == $ended;
		});
	return $started;
}

new_map($admin);
is(sql($node, "SELECT count(*) $worker"), 0, 'there is no worker while there is nothing to do');
stall_resize('8MB');
is($app->query(q{SELECT pm_get('k1', 'm'), pm_incr('k2', map => 'm'), pm_delete('k3', 'm'), pm_add('new', 1, map => 'm')}),
	'1|3|t|t', "another connection's calls go on during a resize");
is(sql($node, q{SELECT pm_get('k2', 'm')}), 3, "and so do a new connection's");
let_go();
is(sql($node, $segments), 8, 'the worker finishes with no further call, and leaves');
is($app->query(q{SELECT pm_get_many('{k1,k2,k3,new}', 'm'), pm_count('m'), pm_verify('m')}),
	"{1,3,NULL,1}|$items|t", 'the items are all there');

stall_resize('12MB');
is(after_waiting($app, $stats), "12|$items", 'pm_stats waits, and shows the new size');

stall_resize('16MB');
is(after_waiting($admin, "SET lock_timeout = 1; SELECT pm_count('m'); RESET lock_timeout; $segments"),
	"$items\n16", 'the connection that ran the ALTER waits, whatever its lock_timeout');

# Writes that need the new room.
my $flood = q{SELECT count(pm_set('more' || n, repeat('x', 1000), map => 'm')) FROM generate_series(1, 8000) n};
for my $evict ('false', 'true')
{
	new_map($admin, evict => $evict);
	stall_resize('24MB');
	is(after_waiting($app, "$flood; $stats"), "8000\n24|" . ($items + 8000), "with evict '$evict', writes wait for room and lose nothing");
}
for my $write (
	q{SELECT pm_set('large', repeat('x', 900000), map => 'm')},
	q{SELECT pm_set_many('{large}', ARRAY[repeat('x', 900000)], map => 'm') = 1},
	q{SELECT pm_try_set('large', repeat('x', 900000), map => 'm')},
	q{INSERT INTO m VALUES ('large', repeat('x', 900000)) RETURNING true})
{
	new_map($admin);
	stall_resize('24MB');
	is(after_waiting($app, $write), 't', "a value that needs the new size waits: $write");
}

# A batch that began before the move meets a mirrored shard, and looks the map up again.  Its first
# value is held up in a check, while a second holder of the gate lets the worker get as far as the switch.
my $second_staller = session($node);
$admin->query(
	q{CREATE FUNCTION pass_barrier() RETURNS boolean LANGUAGE sql
		AS 'SELECT pg_advisory_xact_lock_shared(1); SELECT true';
	CREATE DOMAIN held AS text CHECK (VALUE <> 'first' OR pass_barrier());
	DROP FOREIGN TABLE m;
	CREATE FOREIGN TABLE m (key text, value held) SERVER partmap OPTIONS (size '4MB', shards '4');}
	  . "SELECT count(pm_set('k' || n, n, map => 'm')) FROM generate_series(1, $items) n");
stall_resize('24MB');
$second_staller->start(q{BEGIN; SELECT hold_gate('m')});
wait_for_wait($node, $second_staller->pid);
$staller->query('SELECT pg_advisory_lock(1)');
$app->start(
	q{SELECT pm_set_many(array_agg('more' || n ORDER BY n),
		array_agg(CASE n WHEN 1 THEN 'first' ELSE repeat('x', 1000) END ORDER BY n), map => 'm')
	FROM generate_series(1, 8000) n});
wait_for_wait($node, $app->pid);
$staller->query('COMMIT');
$second_staller->finish;
wait_until($node, "SELECT count(*) > 0 FROM pg_locks WHERE NOT granted AND pid IN (SELECT pid $worker)");
$staller->query('SELECT pg_advisory_unlock(1)');
wait_until($node,
	"SELECT state = 'idle' OR pg_blocking_pids(pid) && ARRAY(SELECT pid $worker) FROM pg_stat_activity WHERE pid = "
	  . $app->pid);
$second_staller->quit;
is($app->finish, 8000, 'a batch goes on when the move begins under it');
is($app->query($stats), '24|' . ($items + 8000), 'and still waits for room instead of evicting');

new_map($admin);
$admin->query(q{SELECT count(pm_set('small' || n, repeat('x', 100), map => 'm')) FROM generate_series(1, 40000) n});
stall_resize('24MB');
is($app->query($flood), 8000, 'writes to a full cache do not wait');
let_go();

# A worker that ends early.
new_map($admin);
stall_resize('8MB');
sql($node, "SELECT pg_terminate_backend(pid) $worker");
let_go();
is(sql($node, $segments), 4, 'a terminated worker leaves the map as it was');
$app->query(q{SELECT pm_has('k1', 'm')});
wait_until($node, "SELECT ($segments) = '8' AND count(*) = 0 $worker");
pass('and the next call starts another');

# A worker that looked only after the commit would go on under the new options.
stall_resize('12MB');
is(after_waiting($admin, qq{BEGIN; ALTER FOREIGN TABLE m OPTIONS (SET size '20MB'); $segments}), '8,12', 'the worker gives way to an ALTER');
$admin->query('COMMIT');
is($admin->query($stats), "20|$items", 'whose options then count');

stall_resize('8MB');
is(after_waiting($admin, 'DROP FOREIGN TABLE m'), '', 'and to a DROP');
is($admin->query($segments), '', 'which frees both segments');

# The timeouts of a database are meant for its applications.
my @timeouts = ('lock_timeout', $node->pg_version->major >= 17 ? 'transaction_timeout' : ());
new_map($admin);
$admin->query(q{ALTER FOREIGN TABLE m OPTIONS (SET size '8MB')});
$admin->query("ALTER DATABASE postgres SET $_ = '10ms'") for @timeouts;
$staller->query(q{BEGIN; SELECT hold_gate('m')});
$app->query(q{SELECT pm_has('k1', 'm')});
poll('the worker has waited for longer than the timeouts',
	sub { $admin->query("SELECT wait_event_type = 'Lock' AND now() - xact_start > '200 ms' $worker") eq 't' });
$admin->query('ALTER DATABASE postgres RESET ALL');
let_go();
is(sql($node, $segments), 8, "the worker does not go by the database's timeouts");

# A resize that cannot be done.
new_map($admin);
$admin->query(q{ALTER FOREIGN TABLE m OPTIONS (SET size '300MB')});
is($app->query(q{SELECT pm_get('k1', 'm')}) . $app->errors, 1, 'a call is not told that the resize has no room');
launches();
like(slurp_file($node->logfile), qr/WARNING: .*"m" keeps its old size/, 'the log is');
like($admin->query($stats) . $admin->errors, qr/^4\|$items.*WARNING: .*"m" keeps its old size/s, 'and so is the connection that ran the ALTER');
is($admin->query($stats) . $admin->errors, "4|$items", 'once');

# An idle connection reads the settings only when it wakes, and so later than the worker that tried them.
my $reloaded_at = sql($node, 'SELECT pg_conf_load_time()');
$node->reload;
wait_until($node, "SELECT pg_conf_load_time() > '$reloaded_at'");
my $launches = launches();
sql($node, q{SELECT pm_has('k1', 'm')});
is(launches(), $launches + 1, 'a reload brings another try');
for (1 .. 4)
{
	$app->query(q{SELECT pm_has('k1', 'm')});
	launches();
}
is(launches(), $launches + 2, 'a connection that has read the settings since then asks for one worker only');
$admin->query('DROP FOREIGN TABLE m');
$_->quit for $admin, $app, $staller;

# Commands on the database wait five seconds for its connections to end.
sql($node, 'CREATE DATABASE shop TEMPLATE postgres', 'template1');
for my $case ([ 'CREATE DATABASE copy TEMPLATE shop', '4,8' ], [ 'DROP DATABASE shop', '4,8' ])
{
	my ($command, $unfinished) = @$case;
	my $outsider = session($node);

	($admin, $app, $staller) = map { session($node, 'shop') } 1 .. 3;
	new_map($admin);
	stall_resize('8MB');
	$_->quit for $admin, $app;
	$outsider->start($command);
	wait_until($node, "SELECT count(*) > 0 FROM pg_locks WHERE classid = 'pg_database'::regclass AND pid = " . $outsider->pid);
	$staller->quit;
	$outsider->finish;
	is($outsider->errors . $outsider->query($segments), $unfinished, "the worker gives way to $command");
	$outsider->quit;
}

never_crashed($node);
done_testing();
