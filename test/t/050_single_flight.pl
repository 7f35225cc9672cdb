# Many connections that miss one key together cause one load, and no failure leaves them hanging.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('single_flight', "deadlock_timeout = '20ms'");

# The loader counts its calls and waits for advisory lock 1.  "ping" and "pong" need each other.
sql(
	$node, q{
	CREATE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql AS $$
	BEGIN
		PERFORM public.pm_incr(key), pg_advisory_xact_lock_shared(1);
		IF key IN ('ping', 'pong') THEN
			RETURN public.pm_fetch(translate(key, 'io', 'oi'), 'public.m');
		END IF;
		RETURN pg_backend_pid();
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
	$callers[0]->start("SELECT pm_fetch('$key', 'm')");
	wait_for_waiters(1);
	$_->start("SELECT pm_fetch('$key', 'm')") for @callers[ 1 .. $#callers ];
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
is_deeply(release_and_finish(@callers), [ ($callers[0]->pid) x 16 ], '16 callers get the result of the first');
is(loads('plain'), 1, 'from one load');

miss_together('impatient');
$holder->query('SELECT pg_cancel_backend(' . $callers[-1]->pid . ')');
$callers[-1]->finish;
is($callers[-1]->state, '57014', 'a waiter can be cancelled');
all_get_stored_value('impatient', 'the others go on', @callers[ 0 .. $#callers - 1 ]);
is(loads('impatient'), 1, 'with one load');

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
