# Everything at once, with random interrupts, for SOAK_SECONDS.  The workload is in 708_soak.sql.
use strict;
use warnings;
use List::Util qw(max sum);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use RespSoak qw(soak_client);
use Test::More;
use Time::HiRes qw(sleep time);

my $seconds = $ENV{SOAK_SECONDS} // 4;
my @maps = qw(balances cache counters logins tallies);

# What a backend may grow by after a third of the time.  Its caches take a while to fill, and what
# is resident also follows its largest statement.
my %growth_allowed = (allocated => $seconds < 60 ? 4 << 20 : 1 << 20, resident => 8 << 20);

my $node = start_node('soak', 'dynamic_shared_memory_type = mmap', 'jit = off', 'log_min_error_statement = panic');
sql($node, slurp_file($0 =~ s/pl$/sql/r));

reconfigure($node, port => PostgreSQL::Test::Cluster::get_free_port(), listen_addresses => '127.0.0.1', workers => 2,
	maps => 'public.cache, public.tallies', roles => 'app');
sql($node, 'SELECT pm_resp_start()');
my @resp_workers = resp_pids($node, 'worker');
my $finish_resp = in_parallel(map { soak_client($node, $_, $seconds) } login_on_each_worker($node, 2));

# Only the first worker is ever terminated, so the others show what a long life does to memory.
my $admin = session($node);
my @workers = map { session($node) } 0 .. 5;
my $counting = pgbench_start($node, "-c 2 -R 1000 -T $seconds",
	q{SELECT pm_incr('exact' || floor(random() * 500), map => 'counters'), pm_incr('both', map => 'tallies')});
my (%endings, @complaints, @memory_early);

sub interrupt_some
{
	for (1 .. 3)
	{
		my $number = int rand @workers;
		my $signal = $number == 0 ? 'terminate' : 'cancel';

		sleep rand 0.03;
		$admin->query(sprintf "SELECT pg_${signal}_backend(%d)", $workers[$number]->pid);
		return 1 if $number == 0;
	}
	return 0;
}

sub run_round
{
	$workers[$_]->start("CALL work($_)") for 0 .. $#workers;
	my $terminated = interrupt_some();

	for my $number (0 .. $#workers)
	{
		my $worker = $workers[$number];

		$worker->finish;
		$endings{ $worker->state }++;

		# A full map that grows by little, under another partitioner, is declined rather than made to evict.
		my $errors = $worker->errors =~ s/WARNING: .* keeps its old size.*\n.*a map that grows evicts none//gr;
		push @complaints, $errors
		  if $errors =~ /WARNING/ || !($worker->state =~ /00000|57014/ || ($terminated && $number == 0));
	}
	if ($terminated)
	{
		$workers[0]->quit;
		$workers[0] = session($node);
	}
	return;
}

sub memory
{
	my $allocated = 'SELECT sum(used_bytes) FROM pg_backend_memory_contexts';

	return (map { +{ allocated => $_->query($allocated), resident => backend_memory($_->pid) } } @workers[ 1 .. $#workers ]),
	  map { +{ allocated => 0, resident => backend_memory($_) } } @resp_workers;
}

for (my $start = time; !@complaints && (time < $start + $seconds || !$endings{57014});)
{
	run_round();
	@memory_early = memory() if !@memory_early && time > $start + $seconds / 3;
}
my @memory_late = memory();

note 'calls of 20 transactions, by SQLSTATE: ', join ', ', map { "$_: $endings{$_}" } sort keys %endings;
is_deeply(\@complaints, [], 'no value was wrong, and the only errors were the interrupts') or diag @complaints;

$counting->{process}->signal('TERM') if @complaints;
my $increments = pgbench_finish($counting, 'the counting clients ran');
is($admin->query(q{SELECT sum(value::bigint) FROM pm_items('counters', 'exact')}),
	$increments, "all $increments increments were counted");
my @resp_results = $finish_resp->();
is_deeply([ grep { !/^[1-9]\d*$/ } @resp_results ], [], 'the clients of the Redis protocol met no wrong value and no error');
is($admin->query(q{SELECT pm_get('both', 'tallies')}), sum($increments, @resp_results), 'and their increments were counted with those of SQL');
is( $admin->query(q{
		SELECT pm_get('interrupted', 'counters')::bigint BETWEEN done.last_value AND begun.last_value
		FROM increments_done done, increments_begun begun}),
	't', 'and so were those of the clients that were interrupted');
is($admin->query(q{SELECT bool_and(pm_fetch(id::text, 'balances') = balance::text) FROM accounts}), 't', 'no row is stale');
is($admin->query("SELECT pm_verify('$_')"), 't', "map $_ is sound") for @maps;

for my $kind (grep { defined $memory_early[0]{$_} } sort keys %growth_allowed)
{
	my $growth = max map { $memory_late[$_]{$kind} - $memory_early[$_]{$kind} } 0 .. $#memory_late;

	cmp_ok($growth, '<', $growth_allowed{$kind}, sprintf '%s memory grew by at most %d kB', $kind, $growth / 1024);
}

is_deeply([ resp_pids($node, 'worker') ], \@resp_workers, 'no worker of the Redis protocol ended');
$admin->query('SELECT pm_resp_stop()');
$_->quit for @workers;
$admin->query('DROP SCHEMA scratch CASCADE');
poll('all others have left',
	sub { $admin->query(q{SELECT count(*) FROM pg_stat_activity WHERE backend_type ~ 'client|parallel|partmap'}) == 1 });
$admin->query('SELECT pm_reclaim(), (SELECT count(*) FROM pm_stats)');
my $sizes = $admin->query('SELECT size_bytes FROM pm_memory ORDER BY 1');

is($admin->query('SELECT relid::regclass::text FROM pm_memory ORDER BY 1'), join("\n", @maps), 'each map has one segment');
is(join("\n", sort { $a <=> $b } grep { $_ && $_ % (100 << 10) == 0 } map { -s } mmap_segments($node)),
	$sizes, 'and no other is left');

$admin->quit;
never_crashed($node);

done_testing();
