# A cancel, statement_timeout and a terminate each end every long call, and leave a sound map.
#
# Nothing here depends on speed.  The map has two shards, and the test holds both their locks.  The
# call is interrupted while it waits for the first, which is then released.  A call that ignored the
# interrupt would go on to wait for the second, for good.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;
use Time::HiRes qw(sleep);

my $timeout_ms = 30;

my $node = start_node('interrupts', 'dynamic_shared_memory_type = mmap', 'autovacuum = off');
need_test_faults($node);
my ($admin, $victim, @holders) = map { session($node) } 1 .. 4;

# In a sliding map, reads take the lock too.
my $create = create_map('m', size => '3MB', shards => 2, partitioner => 'crc32', sliding => 'true');
$admin->query(
	$create . create_map('loaded', size => '1MB', loader => 'public.load') . q{
	CREATE FUNCTION load(key text) RETURNS text RETURN (SELECT key FROM pg_advisory_xact_lock(1));
	CREATE TABLE keys AS SELECT i::text AS key FROM generate_series(1, 1000) i ORDER BY pm_shard(i::text, 'm');
	CREATE FUNCTION keys() RETURNS text[] STABLE RETURN ARRAY(TABLE keys)});
my $fill = q{SELECT pm_set_many(keys(), keys(), map => 'm')};
my $intact = q{SELECT pm_verify('m'), pm_get_many(keys(), 'm') = keys()};

my $round = 0;

# What to do to a backend that waits, and the SQLSTATE that it then gets.
my %ways = (
	cancel => [ 'pg_cancel_backend(pid)', '57014' ],
	terminate => [ 'pg_terminate_backend(pid)', '08006' ],
	timeout => [ 'true', '57014' ]);

# Runs the call until it waits on that type of event, interrupts it, and runs the code, if any.
sub interrupt
{
	my ($way, $name, $call, $event, $release) = @_;
	my ($action, $expected) = @{ $ways{$way} };
	my $pid = $victim->pid;

	# A timeout may also come before the wait.
	$round++;
	$victim->start(($way eq 'timeout' ? "SET statement_timeout = $timeout_ms;" : '') . "$call /* round $round */");
	poll(
		"$name waits",
		sub {
			't' eq $admin->query(qq{
				SELECT CASE WHEN wait_event_type = '$event' THEN $action ELSE state LIKE 'idle%' END
				FROM pg_stat_activity WHERE pid = $pid AND query LIKE '%round $round %'});
		});

	# The statement's timer starts some time after query_start, but before any wait.
	sleep 2 * $timeout_ms / 1000 if $way eq 'timeout' && $release;
	$release->() if $release;
	$victim->finish;
	is($victim->state, $expected, "$name ends at a $way");

	if ($way eq 'terminate')
	{
		$victim->quit;
		poll('the backend has exited', sub { !kill 0, $pid });
		$victim = session($node);
	}
	else
	{
		poll('the timeout is off', sub { $victim->sqlstate('RESET statement_timeout') eq '00000' });
	}
	return;
}

# With the locks held shared, only a writer waits.
sub interrupt_between_shards
{
	my ($way, $name, $call, $shared) = @_;
	my ($handle) = mmap_file_of($node, 3) =~ /(\d+)$/;

	$shared //= 'false';
	$holders[$_]->query("BEGIN; SELECT hold_shard($handle, 2, $_, $shared)") for 0, 1;
	interrupt($way, $name, $call, 'LWLock', sub { $holders[0]->query('ROLLBACK') });
	$holders[1]->query('ROLLBACK');
	return;
}

sub interrupt_at_gate
{
	my ($way, $name, $call) = @_;

	$holders[0]->query(q{BEGIN; SELECT hold_gate('m')});
	interrupt($way, $name, $call, 'Lock');
	$holders[0]->query('ROLLBACK');
	return;
}

# The sizes of the map's segments, in MB, by the view and by the files, once nobody holds old ones.
sub segments
{
	$_->query('SELECT 1') for $victim, $admin, @holders;
	return join ' and ',
	  $admin->query(q{SELECT string_agg((size_bytes >> 20)::text, ',' ORDER BY size_bytes)
		FROM pm_memory WHERE relid = 'm'::regclass}),
	  join ',', sort map { $_ >> 20 } grep { $_ >= 3 << 20 } map { -s } mmap_segments($node);
}

my $rows_file = $node->basedir . '/rows';
$admin->query("COPY (SELECT key, key FROM keys) TO '$rows_file'");

my @calls = (
	[ pm_set_many => $fill ],
	[ pm_get_many => q{SELECT pm_get_many(keys(), 'm')} ],
	[ pm_delete_many => q{SELECT pm_delete_many(keys(), 'm')} ],
	[ pm_clear => q{SELECT pm_clear('m')} ],
	[ pm_purge => q{SELECT pm_purge('m')} ],
	[ pm_verify => q{SELECT pm_verify('m')} ],
	[ pm_items => q{SELECT * FROM pm_items('m', 'matches nothing')} ],
	[ SELECT => q{SELECT count(*) FROM m} ],
	[ INSERT => q{INSERT INTO m SELECT key, key FROM keys} ],
	[ COPY => "COPY m FROM '$rows_file'" ],
	[ UPDATE => q{UPDATE m SET value = 'new'} ],
	[ DELETE => q{DELETE FROM m} ],
	[ TRUNCATE => q{TRUNCATE m} ]);

for my $way (sort keys %ways)
{
	$admin->query("DROP FOREIGN TABLE m; $create");
	interrupt_at_gate($way, 'the first write', $fill);
	is(segments(), ' and ', 'it leaves no segment');

	for my $call (@calls)
	{
		$admin->query($fill);
		interrupt_between_shards($way, @$call);
		is($victim->query(q{SELECT pm_verify('m')}), 't', 'the map is sound');
	}

	# PostgreSQL stops the statement's timer before an ordinary commit, but not before this one.
	$admin->query($fill);
	interrupt_at_gate($way, 'a commit with a pending delete',
		q{DO $$ BEGIN PERFORM pm_delete_on_commit('1', 'm'); COMMIT; END $$});
	is($admin->query($intact), 't|t', 'nothing is deleted');

	# The loader waits for a lock that the first holder has.
	$holders[0]->query(q{SELECT pm_clear('loaded'), pg_advisory_lock(1)});
	interrupt($way, 'loading a key', q{SELECT pm_fetch('k', 'loaded')}, 'Lock');
	$holders[1]->start(q{SELECT pm_fetch('k', 'loaded')});
	wait_for_wait($node, $holders[1]->pid);
	interrupt($way, "waiting for another's load", q{SELECT pm_fetch('k', 'loaded')}, 'Lock');
	$holders[0]->query('SELECT pg_advisory_unlock(1)');
	is($holders[1]->finish, 'k', 'the next caller loads the key');

	$admin->query("ALTER FOREIGN TABLE m OPTIONS (SET size '4MB')");
	interrupt_at_gate($way, 'making the target of a resize', q{SELECT pm_count('m')});
	is(segments(), '3 and 3', 'it leaves no segment');
	interrupt_between_shards($way, 'moving items', q{SELECT pm_count('m')}, 'true');
	is($admin->query($intact), 't|t', 'the next caller finishes the move');
	is(segments(), '4 and 4', 'and the old segment goes');
}

$_->quit for $admin, $victim, @holders;
never_crashed($node);

done_testing();
