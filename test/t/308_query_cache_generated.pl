# Random statements are run in a connection that caches them and in one that does not, which must see the
# same: after each of a series of random changes, and then beside writers and DDL.
# PARTMAP_SEED chooses the first series, and PARTMAP_ROUNDS their number.
use strict;
use warnings;
use Circumstances qw(create_world any_plan any_caller usual_caller outside_change next_ddl undo_ddl
  run_ddl start_writers stop_writers);
use PartmapFaults;
use PartmapTest;
use ProgramGenerator qw(pure_program impure_programs);
use QueryGenerator qw(one_of any_query small_query row_change any_change);
use Test::More;
use Time::HiRes 'sleep';

my $first_seed = $ENV{PARTMAP_SEED} // 1;
my $series = $ENV{PARTMAP_ROUNDS} // ($ENV{PARTMAP_FULL} ? 100 : 1);
my ($queries, $programs, $steps) = (16, 6, 20);

my $node = start_node('generated', 'autovacuum = off', 'log_min_messages = error', 'session_preload_libraries = partmap',
	'partmap.query_cache_min_time = 0');
my ($owner, $cached, $plain, @pure, @impure, $compared);

sub with_arguments
{
	my ($query, @values) = @_;

	return $query =~ s/\$([12])/$values[$1 - 1]::integer/gr;
}

sub in_both
{
	my ($sql) = @_;

	$_->query($sql) for $cached, $plain;
	return;
}

# For each statement, all that psql shows of it: the names of the columns, the rows, the count, and any message.
sub outputs
{
	my ($session, @statements) = @_;

	$session->start(join '', map { "$_;\n\\echo :SQLSTATE :ROW_COUNT\n\\echo --next--\n\\warn --next--\n" } @statements);
	my @rows = split /--next--/, $session->finish;
	my @messages = split /--next--/, $session->errors =~ s/^psql:\S+ //gmr;

	return map { $rows[$_] . $messages[$_] } 0 .. $#statements;
}

# Effects are compared by the sequence's steps, the rows written and the messages, and are then undone.
sub with_effects
{
	my ($statement) = @_;

	return "SELECT last_value AS ticket FROM outside.tickets \\gset\nBEGIN; $statement;
		SELECT last_value - :ticket AS steps, (SELECT count(*) FROM outside.written), nullif(current_setting('app.set', true), ''),
			pg_advisory_unlock_shared(1) FROM outside.tickets; ROLLBACK; SELECT pg_advisory_unlock_all()";
}

# Each connection runs its statements between the two texts.
sub differences
{
	my ($before, $after, @statements) = @_;
	my ($got, $expected) = map { [ outputs($_, $before, @statements, $after) ] } $cached, $plain;

	$compared += @statements;
	return map { "$statements[$_ - 1]\ngives $expected->[$_]\nbut when cached $got->[$_]" } grep { $got->[$_] ne $expected->[$_] } 1 .. @statements;
}

sub hits
{
	return $owner->query('SELECT coalesce(sum(hits), 0) FROM pm_result_stats');
}

sub all_hit
{
	my ($test_name) = @_;
	my @wrong = differences('', '', @pure, @pure);
	my $hits = hits();

	push @wrong, differences('', '', @pure);
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is_deeply([ @wrong, hits() - $hits ], [ scalar @pure ], $test_name)
	  or diag $owner->query('SELECT count(*), reason FROM pm_result_stats GROUP BY 2');
	return;
}

# Both connections take a snapshot, and read in it after a change.
sub in_old_snapshot
{
	my ($change) = @_;

	in_both('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_backend_pid()');
	$owner->query($change);
	my @wrong = differences('', '', map { "SAVEPOINT s; $_; ROLLBACK TO s" } @pure);
	in_both('ROLLBACK');
	return @wrong;
}

sub test_steps
{
	my (@history, @wrong);
	my $noted = sub { push @history, $_[0]; $_[0] };
	my $ddl = sub { $noted->('BEGIN; ' . next_ddl() . '; COMMIT') };
	my $compare = sub { push @wrong, differences($_[0] // '', $_[0] ? 'ROLLBACK' : '', @pure) };

	for my $step (1 .. $steps)
	{
		in_both($noted->(any_plan())) if $step % 4 == 1;
		$owner->query($noted->(outside_change())) if $step % 2 == 0;
		one_of(
			(sub { $owner->query($noted->(any_change())) }) x 6,
			(sub { $owner->query($ddl->()) }) x 2,
			(sub { in_both($noted->(any_caller())) }) x 2,
			sub { push @wrong, in_old_snapshot(one_of($ddl, sub { $noted->(any_change()) })) },
			sub { $owner->query($noted->('BEGIN; ' . row_change())); $compare->(); $owner->query($noted->(one_of(qw(COMMIT ROLLBACK)))) },
			sub { $compare->($noted->('BEGIN; SET LOCAL ROLE NONE; ' . row_change())) },
			sub { $compare->($noted->('BEGIN ISOLATION LEVEL ' . one_of('SERIALIZABLE', 'REPEATABLE READ'))) });
		$compare->();
		push @wrong, differences('', '', map { with_effects($_) } @impure);
		last if @wrong;
	}
	is_deeply(\@wrong, [], 'results and effects agree after every step') or diag join ";\n", @history;
	return;
}

# A pgbench script that runs a query with the cache and without, in one snapshot, and fails if they differ.
sub comparison
{
	my $query = q{SELECT coalesce(hashtext(string_agg(q::text, '' ORDER BY q::text)), 0) AS NAME FROM (}
	  . with_arguments(small_query(), ':x ', '1') . ') q';

	return join "\n", '\set x random(0, 2)', 'SELECT last_value AS ddl FROM outside.ddl_count \gset',
	  'BEGIN ISOLATION LEVEL REPEATABLE READ;', 'SET LOCAL partmap.query_cache = on;', $query =~ s/NAME/cached/r . ' \gset',
	  'SET LOCAL partmap.query_cache = off;', $query =~ s/NAME/plain/r . ' \gset', 'COMMIT;',
	  'SELECT 1 / (:cached::integer = :plain::integer OR :ddl::bigint % 2 = 1 OR :ddl::bigint <> last_value)::integer FROM outside.ddl_count;';
}

sub test_concurrently
{
	my @writers = map { session($node) } 1 .. 2;
	my @scripts = map { comparison() } 1 .. 6;
	my $hits = hits();

	start_writers(@writers);
	my %runs = map { $_ => pgbench_start($node, "-M $_ -t 200 --max-tries=100", @scripts) } qw(simple extended prepared);
	for (1 .. 10)
	{
		sleep rand 0.3;
		run_ddl($owner, next_ddl());
	}
	$compared += pgbench_finish($runs{$_}, "results agree beside writers and DDL, by the $_ protocol") // 0 for sort keys %runs;
	is_deeply([ stop_writers($owner, @writers) ], [], 'writers do not fail');
	note 'hits beside writers and DDL: ', hits() - $hits;
	$_->quit for @writers;
	return;
}

for my $seed ($first_seed .. $first_seed + $series - 1)
{
	create_world($node, $seed);
	($owner, $cached, $plain) = map { session($node) } 1 .. 3;
	$owner->query(q{SELECT pm_watch_schema('test'), pm_watch_schema('shadow')});
	in_both("\\pset tuples_only off\n\\set VERBOSITY terse\n");
	$cached->query('SET partmap.query_cache = on');

	@pure = ();
	for my $number (1 .. $queries)
	{
		my $query = 'SELECT * FROM (' . one_of(\&any_query, \&small_query) . ') q ORDER BY 1, 2, 3';

		in_both("PREPARE q$number(integer, integer) AS $query") if $number % 2;
		push @pure, map { $number % 2 ? "EXECUTE q$number($_, 1)" : with_arguments($query, $_, 1) } 1, one_of(0, 2, 'NULL');
	}
	for my $number (1 .. $programs)
	{
		$owner->query(pure_program("pure$number", one_of(qw(STABLE VOLATILE))));
		push @pure, "SELECT pure$number(1, 1)";
	}
	my %impure = impure_programs(0);
	$owner->query(join ";\n", values %impure);
	@impure = map { "SELECT * FROM $_(1, 1)" } sort keys %impure;

	in_both(any_plan());
	all_hit("seed $seed: a repeated statement is a hit");
	my ($hits, $before) = (hits(), $compared);
	test_steps();
	cmp_ok(hits() - $hits, '>', ($compared - $before) / 20, 'and hits are among them');
	test_concurrently();

	$owner->query("BEGIN; $_; COMMIT") for undo_ddl();
	$owner->query(q{SELECT pm_watch_schema('test')});
	in_both(usual_caller());
	all_hit('once the DDL is undone, a repeated statement is a hit again');
	$_->quit for $owner, $cached, $plain;
}
note "$compared statements were compared";
never_crashed($node);

done_testing();
