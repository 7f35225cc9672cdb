# Saved maps lose no acknowledged write, and keep nothing stale, whatever is going on at shutdown.
use strict;
use warnings;

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $rounds = $ENV{PARTMAP_FULL} ? 5 : 1;
my $node = start_node('shutdown', [ allows_streaming => 1 ], 'autovacuum = off');

need_test_faults($node);
sql($node,
	create_map('blocker', save => 'true', size => '1MB')
	  . create_map('counters', save => 'true', size => '8MB', evict => 'false')
	  . q{CREATE TABLE accounts (id integer PRIMARY KEY, balance bigint);
		INSERT INTO accounts SELECT generate_series(1, 100), 0;
		CREATE FUNCTION load_balance(key text) RETURNS text RETURN (SELECT balance FROM accounts WHERE id = key::integer);}
	  . create_map('balances', save => 'true', size => '1MB', loader => 'public.load_balance')
	  . q{CREATE TRIGGER forget AFTER UPDATE ON accounts FOR EACH ROW EXECUTE FUNCTION pm_invalidate('balances', '{id}');}
	  . fill('counters', 20_000));

my $increment = q{SELECT pm_incr('n' || :client_id % 4, map => 'counters')};
my $total = q{SELECT coalesce(sum(pm_get('n' || i, 'counters')::bigint), 0) FROM generate_series(0, 3) i};
my $stale = q{SELECT count(*) FROM balances JOIN accounts ON key = id::text WHERE value <> balance::text};
my $fetch_all = q{SELECT count(pm_fetch(id::text, 'balances')) FROM accounts};

# Shuts down under 8 clients.  Returns the increments that they saw succeed, and those in the map.
sub count_through
{
	my ($mode, $seconds) = @_;
	my $before = sql($node, $total);
	my $run = pgbench_start($node, "--client=8 --time=$seconds", $increment);

	wait_until($node, "SELECT ($total) > $before + 500 OR $seconds < 10 AND ($total) > $before");
	$node->stop($mode);
	$run->{process}->finish;
	$node->start;
	return ($run->{output} =~ /actually processed: (\d+)/, sql($node, $total) - $before);
}

for (1 .. $rounds)
{
	my ($acknowledged, $counted) = count_through('smart', 2);
	is($counted, $acknowledged, 'a smart shutdown keeps every increment');

	# Each client may have had one more done, whose answer it did not get.
	($acknowledged, $counted) = count_through('fast', 600);
	ok($counted >= $acknowledged && $counted <= $acknowledged + 8, "so does a fast one: $counted of $acknowledged");

	my $resizer = pgbench_start($node, '--time=600',
		map { "ALTER FOREIGN TABLE counters OPTIONS (SET size '$_');\nSELECT count(*) FROM pm_stats" } '8MB', '12MB');
	($acknowledged, $counted) = count_through('fast', 600);
	$resizer->{process}->finish;
	ok($counted >= $acknowledged && $counted <= $acknowledged + 8, "also among resizes: $counted of $acknowledged");
	is(sql($node, q{SELECT pm_count('counters'), pm_verify('counters')}), '20004|t', 'which lose no other item');

	my $before = sql($node, 'SELECT sum(balance) FROM accounts');
	my $run = pgbench_start(
		$node, '--client=8 --time=600',
		"\\set id random(1, 100)\nUPDATE accounts SET balance = balance + 1 WHERE id = :id;\n",
		[ "\\set id random(1, 100)\nSELECT pm_fetch(:id::text, 'balances');\n", 3 ]);
	wait_until($node, "SELECT sum(balance) > $before + 200 FROM accounts");
	$node->restart;
	$run->{process}->finish;
	is(sql($node, "SELECT ($stale), pm_count('balances') > 0"), '0|t', 'busy commits leave nothing stale');
}

# Waiting for a synchronous standby, a commit has marked its keys and has not yet deleted them.
sql($node, q{ALTER SYSTEM SET synchronous_standby_names = 'absent'; ALTER SYSTEM SET synchronous_commit = local});
$node->restart;
sql($node, qq{SELECT pm_count('counters'); $fetch_all});

my $counters_file = saved_file($node, 'counters');
my $writer = session($node);
$writer->start('SET synchronous_commit = on; UPDATE accounts SET balance = -1 WHERE id <= 10');
wait_for_wait($node, $writer->pid, 'SyncRep');
kill 'STOP', $writer->pid;
signal_postmaster($node, 'INT');
poll('another map is saved', sub { -e $counters_file });
kill 'CONT', $writer->pid;
wait_for_stop($node);
$writer->finish;
$writer->quit;
$node->start;
is(sql($node, "SELECT count(*), ($stale), pm_count('balances') FROM accounts WHERE balance = -1"),
	'10|0|90', 'a commit that is halfway at shutdown deletes its keys, and no others');

# A walsender can run SQL, and is not told to stop until the saver is done.
sub PartmapWalsender::connstr { return $node->connstr('postgres') . ' replication=database' }

sql($node, q{SELECT pm_set('k', 'v', map => 'blocker')});
my $file = saved_file($node, 'balances');
my $walsender = session('PartmapWalsender');
my $blocker = session($node);

$walsender->query(q{BEGIN; UPDATE accounts SET balance = -2 WHERE id = 50});
$blocker->query(q{BEGIN; SELECT hold_gate('blocker')});
kill 'STOP', $blocker->pid;
signal_postmaster($node, 'INT');
poll('a map is saved', sub { -e $file });
is($walsender->sqlstate('COMMIT'), '57P01', 'a commit that comes too late to delete its keys fails');
is($walsender->sqlstate(q{SELECT pm_set('late', 'v', map => 'counters')}), '57P01', 'so does a write');
is($walsender->sqlstate(q{ALTER FOREIGN TABLE balances OPTIONS (DROP save)}), '57P01', 'and DDL');
is($walsender->query(q{SELECT pm_incr('n')}), '1', 'while other maps still work');
kill 'CONT', $blocker->pid;
wait_for_stop($node);
$_->quit for $walsender, $blocker;
$node->start;
is(sql($node, "SELECT ($stale), pm_count('balances'), pm_get('k', 'blocker')"), '0|90|v', 'and the maps are right');

# The postmaster cannot note the shutdown in its lock file, nor can the saver read that.
for my $mode (oct 400, 0)
{
	my $lock_file = $node->data_dir . '/postmaster.pid';
	my ($postmaster) = slurp_file($lock_file) =~ /^(\d+)/;

	sql($node, qq{SELECT pm_set('mode', $mode, map => 'blocker')});
	my $saver = saver_pid($node);
	chmod $mode, $lock_file or die "chmod: $!";
	sql($node, "SELECT pg_terminate_backend($saver, 60000)");
	is(sql($node, q{SELECT pm_incr('mode', map => 'blocker')}), $mode + 1, 'a terminated saver takes it for no shutdown');
	kill 'INT', $postmaster;
	wait_for_stop($node);
	$node->start;
	is(sql($node, q{SELECT pm_get('mode', 'blocker')}), $mode + 1, sprintf 'a shutdown ends with a lock file of mode %o', $mode);
}

SKIP:
{
	skip 'it takes 30 seconds: set PARTMAP_FULL=1', 2 if !$ENV{PARTMAP_FULL};

	$blocker = session($node);
	$blocker->query(q{BEGIN; SELECT hold_gate('blocker')});
	kill 'STOP', $blocker->pid;
	signal_postmaster($node, 'INT');
	wait_for_log($node, qr/could not save map .* did not end/);
	kill 'CONT', $blocker->pid;
	wait_for_stop($node);
	$blocker->quit;
	$node->start;
	is(first_use($node, 'blocker'), '0', 'the saver gives up on a map whose commit never ends');
	is(first_use($node, 'balances'), '90', 'and saves the others');
}

never_crashed($node);
done_testing;
