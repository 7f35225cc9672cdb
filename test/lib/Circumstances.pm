# What happens around cached results in the generated tests: plans, callers, DDL and grants, from
# Perl's rand().  The objects are those of generated.sql.
package Circumstances;

use strict;
use warnings;
use Exporter 'import';
use QueryGenerator qw(one_of row_change);

our @EXPORT_OK = qw(create_world any_plan any_caller usual_caller outside_change next_ddl undo_ddl
  run_ddl start_writers stop_writers literal_array);

my @plan_switches = map { "enable_$_" }
  qw(seqscan indexscan indexonlyscan bitmapscan nestloop hashjoin mergejoin material memoize hashagg partition_pruning);

sub swap
{
	my ($rename, $one, $other) = @_;

	return ("$rename $one TO swapped; $rename $other TO $one; $rename swapped TO $other") x 2;
}

# A change, and what undoes it.  Functions that queries call read only tables that everybody may,
# or else whether a query fails would depend on its plan.
my @ddl = (
	[ 'CREATE INDEX more ON plain (r, v)', 'DROP INDEX more' ],
	[ q{CREATE INDEX other ON parted (v); SELECT pm_watch('parted')}, q{DROP INDEX other; SELECT pm_watch('parted')} ],
	[ map { "CREATE OR REPLACE FUNCTION total(integer) RETURNS bigint STABLE RETURN (SELECT $_)" }
		  'count(*) FROM plain WHERE r = $1', 'sum(v) FROM family WHERE k = $1' ],
	[ map { "CREATE OR REPLACE VIEW grouped AS SELECT k, min(r) AS r, $_(v) AS v FROM parted GROUP BY k" } qw(min max) ],
	[ swap('ALTER TABLE lone RENAME', 'k', 'r') ],
	[ swap('ALTER TABLE family RENAME', 'r', 'v') ],
	[ ('ALTER TABLE lone SET SCHEMA outside; ALTER TABLE shadow.lone SET SCHEMA test; ALTER TABLE outside.lone SET SCHEMA shadow') x 2 ],
	[ map { "ALTER TABLE lone ALTER v TYPE integer USING $_" } '3 - v', 'v / 2' ],
	[ 'ALTER TABLE parted DETACH PARTITION parted_low; UPDATE parted_low SET v = 3 - v',
		'LOCK parted; DELETE FROM parted WHERE r IN (0, 1); ALTER TABLE parted ATTACH PARTITION parted_low FOR VALUES IN (0, 1)' ],
	[ 'ALTER TABLE child NO INHERIT family', 'ALTER TABLE child INHERIT family' ],
	[ 'CREATE TABLE stepchild () INHERITS (family); INSERT INTO stepchild VALUES (1, 1, 1)', 'DROP TABLE stepchild' ],
	[ map { "ALTER TABLE plain $_ TRIGGER ALL" } qw(DISABLE ENABLE) ],
	[ 'TRUNCATE child', 'TRUNCATE lone; INSERT INTO lone VALUES (1, 2, 3), (2, 1, 0)' ],
	[ map { "ALTER TABLE plain $_ ROW LEVEL SECURITY" } qw(ENABLE DISABLE) ],
	[ map { "ALTER POLICY visible ON plain USING ($_)" }
		  q{k IN (SELECT r FROM family) OR current_user = 'bob'}, q{v IS DISTINCT FROM current_setting('app.k')::integer} ],
	[ 'ALTER ROLE ann BYPASSRLS', 'ALTER ROLE ann NOBYPASSRLS' ],
	[ 'REVOKE readers FROM ann', 'GRANT readers TO ann' ],
	[ 'REVOKE SELECT ON parted FROM readers', 'GRANT SELECT ON parted TO readers' ],
	[ 'REVOKE SELECT ON grouped FROM readers', 'GRANT SELECT ON grouped TO readers' ],
	[ 'ALTER VIEW joined OWNER TO bob', 'ALTER VIEW joined OWNER TO SESSION_USER' ],
	[ map { "ALTER VIEW joined SET (security_invoker = $_)" } qw(on off) ],
	[ 'ANALYZE plain, parted', 'ANALYZE family, lone' ]);

# The numbers of the changes that are in force, the latest first.
my @in_force;

# create_world(NODE, SEED): makes the database "postgres" anew.  The seed decides between generic and custom plans.
# A plan with constants may leave out a table that the caller must not read, so a series keeps to one kind.
sub create_world
{
	my ($node, $seed) = @_;
	my $plans = $seed % 2 ? 'force_generic_plan' : 'force_custom_plan';

	srand $seed;
	@in_force = ();
	$node->safe_psql('template1', join '; ', 'DROP DATABASE postgres WITH (FORCE)', 'DROP ROLE IF EXISTS ann, bob, readers',
		'CREATE DATABASE postgres', map { "ALTER DATABASE postgres SET $_" }
		  'search_path = test, public', 'app.k = 1', "plan_cache_mode = $plans", 'jit = off', q{deadlock_timeout = '20ms'});
	$node->safe_psql('postgres', "CREATE EXTENSION partmap;\n\\i test/lib/generated.sql");
	return;
}

# Settings under which queries are planned anew, and differently.
sub any_plan
{
	return join '; ', (map { "SET $_ = " . one_of(qw(on on off)) } @plan_switches), 'DISCARD PLANS';
}

sub any_caller
{
	return one_of(('SET ROLE ann') x 2, 'SET ROLE bob', 'RESET ROLE', sub { 'SET app.k = ' . one_of(1, 2) },
		sub { 'SET search_path = ' . one_of('shadow, ', '') . 'test, public' });
}

sub usual_caller
{
	return 'RESET ROLE; RESET app.k; RESET search_path';
}

# A change to all that no trigger sees.
sub outside_change
{
	my $number = int rand 1000;

	return "UPDATE outside.loose SET n = $number % 3; SELECT pm_set('k', '$number', map => 'outside.map');
		COMMENT ON TABLE outside.loose IS '$number'";
}

# The next change to the catalog.  The caller runs it, and commits.  Changes are undone in reverse order.
sub next_ddl
{
	my $number = int rand @ddl;

	return $ddl[ shift @in_force ][1] if @in_force > rand 8 || grep { $_ == $number } @in_force;
	unshift @in_force, $number;
	return $ddl[$number][0];
}

# All that is needed to undo the changes in force.
sub undo_ddl
{
	return map { $ddl[$_][1] } splice @in_force;
}

# run_ddl(SESSION, DDL): commits it beside readers and writers, which tell by the count that it is under way.
sub run_ddl
{
	my ($session, $ddl) = @_;
	my $state;

	$session->query(q{SELECT nextval('outside.ddl_count')});
	do { $state = $session->sqlstate('DO $ddl$ BEGIN ' . $ddl =~ s/; SELECT pm_/; PERFORM pm_/gr . '; END $ddl$') } while $state =~ /^40/;
	die "$ddl: " . $session->errors if $state ne '00000';
	$session->query(q{SELECT nextval('outside.ddl_count')});
	return;
}

sub literal_array
{
	my @texts = @_;

	return 'ARRAY[' . join(', ', map { "\$e\$$_\$e\$" } @texts) . ']';
}

# start_writers(SESSION, ...): has each change rows until stop_writers().
sub start_writers
{
	my @sessions = @_;

	$_->start('CALL outside.keep_writing(' . literal_array(map { row_change() } 1 .. 100) . ')') for @sessions;
	return;
}

# stop_writers(IDLE_SESSION, SESSION, ...): also stops outside.keep_reading().  Returns the errors of these sessions.
sub stop_writers
{
	my ($idle, @sessions) = @_;

	$idle->query('UPDATE outside.running SET yes = false');
	$_->finish for @sessions;
	return map { $_->errors } grep { $_->state ne '00000' } @sessions;
}

1;
