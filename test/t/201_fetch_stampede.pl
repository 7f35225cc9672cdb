# Many connections that miss one key together cause one load.  A load that fails or is not stored
# leaves them neither hanging nor in a queue.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('single_flight', "deadlock_timeout = '20ms'");

# The loader counts its calls.  The first for a key waits for advisory lock 1, the second for lock 2
# and the others for lock 3.  "ping" and "pong" need each other.
sql(
	$node, q{
	CREATE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE
		number bigint = public.pm_incr(key);
	BEGIN
		PERFORM pg_advisory_xact_lock_shared(least(number, 3));
		IF key IN ('ping', 'pong') THEN
			RETURN public.pm_fetch(translate(key, 'io', 'oi'), 'public.m');
		END IF;
		IF key = 'failing' THEN
			RAISE 'the loader fails';
		END IF;
		RETURN CASE key WHEN 'null' THEN NULL WHEN 'large' THEN repeat('x', 1000000) ELSE 'load ' || number END;
	END$$;
	CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
	SELECT pm_set('segment', ''), pm_set('segment', '', map => 'm');
});

my $holder = session($node);
my @callers = map { session($node) } 1 .. 16;

sub wait_for_waiters
{
	my ($count) = @_;

	wait_until($node, "SELECT count(*) = $count FROM pg_locks WHERE locktype = 'advisory' AND NOT granted");
	return;
}

# Returns once the first caller is in the loader and the others wait for it.
sub miss_together
{
	my ($key) = @_;

	$holder->query('SELECT pg_advisory_lock(1)');
	$callers[0]->start("SELECT left(pm_fetch('$key', 'm'), 9)");
	wait_for_waiters(1);
	$_->start("SELECT left(pm_fetch('$key', 'm'), 9)") for @callers[ 1 .. $#callers ];
	wait_for_waiters(scalar @callers);
	return;
}

sub loads
{
	my ($key) = @_;

	return $holder->query("SELECT pm_get('$key')");
}

sub release_and_finish
{
	my (@waiting) = @_;

	$holder->query('SELECT pg_advisory_unlock(1)');
	return [ map { $_->finish } @waiting ];
}

sub all_get_stored_value
{
	my ($key, $name, @waiting) = @_;
	my $results = release_and_finish(@waiting);
	my $stored = $holder->query("SELECT pm_get('$key', 'm')") || 'nothing stored';

	return is_deeply($results, [ ($stored) x @waiting ], $name);
}

miss_together('plain');
is_deeply(release_and_finish(@callers), [ ('load 1') x 16 ], '16 callers get the result of the first');
is(loads('plain'), 1, 'from one load');

miss_together('impatient');
$holder->query('SELECT pg_cancel_backend(' . $callers[-1]->pid . ')');
$callers[-1]->finish;
is($callers[-1]->state, '57014', 'a waiter can be cancelled');
all_get_stored_value('impatient', 'the others go on', @callers[ 0 .. $#callers - 1 ]);
is(loads('impatient'), 1, 'with one load');

# Until so many callers are in the loader, waiting for one of these advisory locks.
sub wait_for_loaders
{
	my ($count, $locks) = @_;

	wait_until($node,
		"SELECT count(*) = $count FROM pg_locks WHERE classid = 0 AND objid IN ($locks) AND NOT granted");
	return;
}

# If the first result is not stored, the waiters do not queue up: all are in the loader at once.
for my $case ([ null => '' ], [ large => 'x' x 9 ], [ changing => 'load' ])
{
	my ($key, $result) = @$case;

	miss_together($key);
	$holder->query("SELECT pm_delete_on_commit('$key', 'm')") if $key eq 'changing';
	$holder->query('SELECT pg_advisory_lock(2), pg_advisory_lock(3), pg_advisory_unlock(1)');
	wait_for_loaders(15, '2, 3');
	is(loads($key), 16, "$key: after the first load, the other 15 overlap");
	$holder->query('SELECT pg_advisory_unlock_all()');
	is_deeply([ map { $_->finish =~ s/ \d+$//r } @callers ], [ ($result) x 16 ], 'and each gets a result');
}
like($holder->query(q{SELECT pm_get('changing', 'm')}), qr/^load (?!1$)\d+$/, 'one of those later results is stored');

miss_together('failing');
$holder->query('SELECT pg_advisory_lock(2), pg_advisory_lock(3), pg_advisory_unlock(1)');
wait_for_loaders(1, '2');
wait_for_waiters(15);
is(loads('failing'), 2, 'after one failure, one waiter takes over');
$holder->query('SELECT pg_advisory_unlock(2)');
wait_for_loaders(14, '3');
is(loads('failing'), 16, 'after two, the others overlap');
$holder->query('SELECT pg_advisory_unlock_all()');
$_->finish for @callers;
is_deeply([ map { $_->state } @callers ], [ ('P0001') x 16 ], 'and each gets the error');

# A commit turns away the loads of the keys that it deletes, and no others.
for my $size ('2MB', '64MB')
{
	$holder->query("ALTER FOREIGN TABLE m OPTIONS (SET size '$size'); SELECT pm_clear('m'), pg_advisory_lock(1)");
	$callers[$_]->start("SELECT pm_fetch('$size $_', 'm')") for 0 .. $#callers;
	wait_for_loaders(16, '1');
	$holder->query("SELECT count(pm_delete_on_commit('$size ' || n, 'm')) FROM generate_series(14, 9999) n");
	release_and_finish(@callers);
	is($holder->query(q{SELECT string_agg(n::text, ' ' ORDER BY n) FROM m, CAST(split_part(key, ' ', 2) AS integer) n}),
		join(' ', 0 .. 13), "$size: of 16 loads, a commit of 9,986 deletes spares the 14 of other keys");
}

for my $ending ([ cancel => '57014' ], [ terminate => '08006' ])
{
	my ($how, $state) = @$ending;

	miss_together($how);
	$holder->query("SELECT pg_${how}_backend(" . $callers[0]->pid . ')');
	$callers[0]->finish;
	is($callers[0]->state, $state, "$how ends the loading caller");
	all_get_stored_value($how, 'the waiters go on', @callers[ 1 .. $#callers ]);
	is(loads($how), 2, 'and one of them has loaded');
}
(shift @callers)->quit;

$holder->query('SELECT pg_advisory_lock(1)');
$callers[0]->start(q{SELECT pm_fetch('ping', 'm')});
$callers[1]->start(q{SELECT pm_fetch('pong', 'm')});
wait_for_waiters(2);
release_and_finish(@callers[ 0, 1 ]);
is_deeply(
	[ sort map { $_->state } @callers[ 0, 1 ] ],
	[ '40P01', '42P19' ],
	'of two loaders that need each other, one finds the deadlock and the other the cycle');

wait_until($node, q{SELECT count(*) = 0 FROM pg_locks WHERE locktype = 'advisory'});
$_->quit for $holder, @callers;

done_testing();
