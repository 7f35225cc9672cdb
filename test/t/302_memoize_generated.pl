# Random functions in SQL and PL/pgSQL are memoized, and compared with themselves in the same snapshot:
# after each of a series of random changes, and then beside writers and DDL.
# PARTMAP_SEED chooses the first series, and PARTMAP_ROUNDS their number.
use strict;
use warnings;
use Circumstances qw(create_world any_plan any_caller usual_caller outside_change next_ddl undo_ddl
  run_ddl start_writers stop_writers literal_array);
use PartmapFaults;
use PartmapTest;
use ProgramGenerator qw(pure_program impure_programs);
use QueryGenerator qw(one_of any_query precise_query row_change any_change change_to_other_rows);
use Test::More;
use Time::HiRes 'sleep';

my $first_seed = $ENV{PARTMAP_SEED} // 1;
my $series = $ENV{PARTMAP_ROUNDS} // ($ENV{PARTMAP_FULL} ? 100 : 1);
my ($queries, $precise_queries, $programs, $steps, $concurrent_ddl) = (14, 10, 10, 20, 12);
my @arguments = ('1, 1', '2, 0', 'NULL, 3');

my $node = start_node('generated', 'autovacuum = off', 'log_min_messages = error');
my ($owner, $client, %definitions, $compared);

sub sql_function
{
	my ($name, $query) = @_;

	return "CREATE FUNCTION $name(integer, integer) RETURNS text STABLE LANGUAGE sql
		AS \$\$ SELECT string_agg(q::text, '' ORDER BY q::text) FROM ($query) q \$\$";
}

sub named
{
	my ($pattern) = @_;

	return grep { /^(?:$pattern)/ } sort keys %definitions;
}

sub calls_of
{
	my @names = @_;
	my @calls;

	for my $name (@names)
	{
		push @calls, map { "$name($_)" } @arguments;
	}
	return @calls;
}

# Each of these lines begins with the name of a function.  Adds its definition.
sub with_definitions
{
	my @lines = @_;

	return map { /(\w+)\(/ && $definitions{$1} ? "$_\n$definitions{$1}" : $_ } @lines;
}

sub differences
{
	my ($session, $with_effects, @calls) = @_;

	$compared += @calls;
	return with_definitions(split /\n/, $session->query('SELECT d FROM unnest(' . literal_array(@calls)
			. ") c, outside.difference(c, $with_effects) d WHERE d IS NOT NULL"));
}

# Also compares the messages that the two sides have sent.
sub differences_with_effects
{
	my @wrong = differences($client, 'true', map { ("$_(1, 1)", "$_(5, 0)") } named('impure'));
	my (%messages, $side);

	for (grep { !/own a lock/ } $client->errors =~ /(?:NOTICE|WARNING): +(.*)/g)
	{
		if (/^side (\w+)/) { $side = $1 }
		else { $messages{$side} .= "$_\n" }
	}
	push @wrong, 'the messages differ' if ($messages{cached} // '') ne ($messages{plain} // '');
	return @wrong;
}

sub count
{
	my ($column, $pattern) = @_;

	return $owner->query("SELECT sum($column) FROM pm_result_stats WHERE func::text ~ '^($pattern)'");
}

# Memoizes all functions, and forgets those that could never be stored.  Returns the imprecise ones.
sub memoize_all
{
	my @imprecise;

	for my $name (named(''))
	{
		$owner->start("SELECT bool_or(invalidated_by = 'any change') FROM pm_memoize('$name(integer, integer)')");
		push @imprecise, $name if $owner->finish eq 't';
		if ($owner->state eq '0A000' && $name =~ /^impure/) { delete $definitions{$name} }
		elsif ($owner->state ne '00000') { die $owner->errors . $definitions{$name} }
	}
	return @imprecise;
}

# Asserts that each call of a function that only reads is a hit if nothing has changed.
sub all_hit
{
	my ($test_name) = @_;
	my @calls = calls_of(named('any|precise|stable|volatile'));
	my @wrong = differences($client, 'false', @calls);

	$owner->query('SELECT pm_reset_stats(map) FROM pm_memoized');
	push @wrong, differences($client, 'false', @calls), with_definitions(split /\n/, $owner->query(
		"SELECT func, reason FROM pm_result_stats WHERE func::text !~ '^impure' AND hits < " . @arguments));
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply(\@wrong, [], $test_name);
}

sub test_precision
{
	my @calls = map { "$_(1, 2)" } named('precise');
	my @wrong;

	differences($client, 'false', @calls);
	my $hits = count('hits', 'precise');
	for (1 .. 10)
	{
		$owner->query(change_to_other_rows());
		push @wrong, differences($client, 'false', @calls);
	}
	return is_deeply([ @wrong, count('hits', 'precise') - $hits ], [ 10 * @calls ], 'changes to other rows cost the promised shapes no hit');
}

# One connection lags behind in an old snapshot.  The other also calls after writes of its own.
sub test_steps
{
	my @pure = calls_of(named('any|precise|stable|volatile'));
	my $lagging = session($node);
	my (@history, @wrong);
	my $run = sub { push @history, $_[1]; $_[0]->query($_[1]) };
	my $compare = sub { push @wrong, differences($client, 'false', @pure), differences_with_effects() };

	for my $step (1 .. $steps)
	{
		$lagging->query('ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT') if $step % 5 == 1;
		$run->($client, any_plan()) if $step % 4 == 1;
		$run->($owner, outside_change()) if $step % 2 == 0;
		one_of(
			(sub { $run->($owner, any_change()) }) x 6,
			(sub { $run->($owner, 'BEGIN; ' . next_ddl() . '; COMMIT') }) x 2,
			sub { $run->($client, any_caller()) },
			sub { $run->($owner, 'BEGIN; ' . row_change()); $compare->(); $run->($owner, one_of(qw(COMMIT ROLLBACK))) },
			sub { $run->($client, 'BEGIN; RESET ROLE; ' . row_change()); $compare->(); $run->($client, one_of(qw(COMMIT ROLLBACK))) });
		push @wrong, map { "in an old snapshot: $_" } differences($lagging, 'false', grep { /1, 1/ } @pure);
		$compare->();
		last if @wrong;
	}
	$lagging->quit;
	is_deeply(\@wrong, [], 'results and effects agree after every step') or diag join ";\n", @history;
	return;
}

sub test_concurrently
{
	my %readers = ('repeatable read' => 'any|precise|stable|volatile', 'read committed' => 'any|precise|stable');
	my @writers = map { session($node) } 1 .. 2;
	my $hits = count('hits', '');
	my @sessions;

	start_writers(@writers);
	for my $level (sort keys %readers)
	{
		push @sessions, session($node);
		$sessions[-1]->query("SET default_transaction_isolation = '$level'; SET ROLE ann;" . any_plan());
		$sessions[-1]->start('CALL outside.keep_reading(' . literal_array(grep { /1, 1/ } calls_of(named($readers{$level}))) . ')');
	}
	for (1 .. $concurrent_ddl)
	{
		sleep rand 0.3;
		run_ddl($owner, next_ddl());
	}
	is_deeply([ stop_writers($owner, @writers) ], [], 'writers do not fail');
	$compared += $_->finish || 0 for @sessions;
	is_deeply([ with_definitions(map { $_->errors } grep { $_->state ne '00000' } @sessions) ], [], 'results agree beside writers and DDL');
	note 'hits beside writers and DDL: ', count('hits', '') - $hits;
	$_->quit for @writers, @sessions;
	return;
}

for my $seed ($first_seed .. $first_seed + $series - 1)
{
	create_world($node, $seed);
	($owner, $client) = map { session($node) } 1 .. 2;
	%definitions = (
		(map { ("any$_" => sql_function("any$_", any_query())) } 1 .. $queries),
		(map { ("precise$_" => sql_function("precise$_", precise_query())) } 1 .. $precise_queries),
		(map { ("stable$_" => pure_program("stable$_", 'STABLE'), "volatile$_" => pure_program("volatile$_", 'VOLATILE')) } 1 .. $programs / 2),
		impure_programs(1));
	$owner->query($definitions{$_}) for named('');
	$owner->query(q{SELECT pm_watch_schema('test'), pm_watch_schema('shadow')});

	is_deeply([ map { $definitions{$_} } grep { /^precise/ } memoize_all() ], [], "seed $seed: promised shapes are precise");
	is($owner->query('SELECT c, o FROM unnest(' . literal_array(calls_of(named(''))) . ") c, outside.outcome(c) o WHERE o ~ '^error (?!22000)'"),
		'', 'the functions fail only where they mean to');
	$client->query(any_plan());
	all_hit('a repeated call is a hit');
	test_precision();
	test_steps();
	cmp_ok(count('hits', 'any|stable|volatile'), '>', count('misses + bypasses', 'any|stable|volatile') / 10, 'and hits are among them');
	test_concurrently();

	$owner->query("BEGIN; $_; COMMIT") for undo_ddl();
	$client->query(usual_caller());
	all_hit('once the DDL is undone, a repeated call is a hit again');
	$_->quit for $owner, $client;
}
note "$compared calls were compared";
never_crashed($node);

done_testing();
