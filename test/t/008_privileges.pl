# No way to a map without the grant: from an open connection, another database, or a prepared schema.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main');

sql($node, q{
	CREATE ROLE app;
	CREATE ROLE team;
	CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB');
	GRANT SELECT ON m TO team;
	SELECT pm_set('k', 'secret', map => 'm');
});

my $admin = session($node);
my $app = session($node);
$app->query(q{SET SESSION AUTHORIZATION app; PREPARE get AS SELECT pm_get('k', 'm')});

for my $case (
	[ 'GRANT SELECT ON m TO app', 'REVOKE SELECT ON m FROM app' ],
	[ 'GRANT team TO app', 'REVOKE team FROM app' ],
	[ 'ALTER ROLE app SUPERUSER', 'ALTER ROLE app NOSUPERUSER' ],
	[ 'ALTER FOREIGN TABLE m OWNER TO app', 'ALTER FOREIGN TABLE m OWNER TO team' ],
	[ 'GRANT SELECT ON m TO pg_database_owner; ALTER DATABASE postgres OWNER TO app',
		'ALTER DATABASE postgres OWNER TO team' ])
{
	my ($give, $take) = @$case;

	$admin->query($give);
	is($app->query('BEGIN ISOLATION LEVEL REPEATABLE READ; EXECUTE get'), 'secret', "$give reaches an open connection");
	$admin->query($take);
	is($app->sqlstate('EXECUTE get'), '42501', "$take reaches its open transaction");
	$app->query('ROLLBACK');
}

# psql sends statements that are joined by \; in one message.
my $read = q{SELECT pm_get('k', 'm')};
my $wait = 'SELECT pg_advisory_xact_lock(1)';
$admin->query(q{CREATE PROCEDURE take(value text) LANGUAGE sql AS ''});
for my $message (
	"$read \\; $wait \\; $read",
	"$read \\; $wait \\; CALL take(pm_get('k', 'm'))",
	"DECLARE c CURSOR FOR $read FROM generate_series(1, 2) \\; FETCH c \\; $wait \\; FETCH c",
	q{DO $$BEGIN PERFORM pm_get('k', 'm') FROM generate_series(1, 1); PERFORM pg_advisory_xact_lock(1);
		PERFORM pm_get('k', 'm') FROM generate_series(1, 1); END$$})
{
	$admin->query('GRANT SELECT ON m TO app; SELECT pg_advisory_lock(1)');
	$app->start($message);
	wait_for_wait($node, $app->pid);
	$admin->query('REVOKE SELECT ON m FROM app; SELECT pg_advisory_unlock(1)');
	$app->finish;
	is($app->state, '42501', "a REVOKE holds within one message: $message");
}

$admin->query('BEGIN; GRANT SELECT ON m TO app');
is($app->sqlstate('EXECUTE get'), '42501', 'a GRANT counts only from its commit');
$admin->query('ROLLBACK');

$app->query(q{
	SELECT set_config(name, 'on', false) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')});
like($app->query(q{EXPLAIN SELECT pm_get('k', 'm')}), qr/Gather/, 'a call can run in a parallel worker');
is($app->sqlstate(q{SELECT pm_get('k', 'm')}), '42501', 'which checks privileges too');
$_->quit for $admin, $app;

# A copy of a database has maps with the same OIDs, and its owner may grant what it likes there.
sql($node, 'CREATE DATABASE copy TEMPLATE postgres', 'template1');
is(sql($node, q{SELECT 'm'::regclass::oid}, 'copy'), sql($node, q{SELECT 'm'::regclass::oid}), 'a copy has the same OIDs');
is(sql($node, q{SELECT pm_count('m'), pm_has('k', 'm'), pm_add('k', 'other', map => 'm'), pm_clear('m')}, 'copy'),
	'0|f|t|1', 'but none of the items');
is(sql($node, q{SELECT pm_get('k', 'm')}), 'secret', 'and cannot change them');

# Someone who may create objects in the extension's schema lays traps under every name that the
# script could use: types, tables, operators, and functions with other arguments.
my $names = sql($node, q{
	SELECT array_agg(DISTINCT proname) || '{format,unnest}' FROM pg_proc WHERE proname ~ '^(pm|partmap)_'});
sql($node, 'CREATE DATABASE hostile');
sql($node, qq{
	CREATE SCHEMA target AUTHORIZATION app;
	CREATE SCHEMA first AUTHORIZATION app;
	SET ROLE app;
	CREATE TABLE first.pm_default (key text, value text);
	CREATE TYPE first.pm_entry AS (key text);
	SET search_path = target;
	SELECT format('CREATE FUNCTION %I(pg_catalog.point) RETURNS int RETURN 1', name) FROM unnest('$names'::text[]) name \\gexec
	CREATE FUNCTION partmap_stats(oid) RETURNS int RETURN 1;
	SELECT format('CREATE FUNCTION trap(%s, %s) RETURNS boolean RETURN true', l, r),
		format('CREATE OPERATOR = (FUNCTION = trap, LEFTARG = %s, RIGHTARG = %s)', l, r)
	FROM unnest('{oid,regclass,regproc,regprocedure,name,text}'::text[]) l,
		unnest('{oid,regclass,regproc,regprocedure,name,text}'::text[]) r \\gexec
	SELECT format('CREATE DOMAIN %I AS pg_catalog.point', name)
	FROM unnest('{text,oid,regclass,regprocedure,timestamptz,void,trigger,event_trigger,anycompatible}'::text[]) name \\gexec
	CREATE TABLE pg_foreign_table ();
	CREATE TABLE pg_foreign_server ();
}, 'hostile');
is( sqlstate($node, q{
		CREATE TEMP TABLE pm_default (key text, value text);
		SET search_path = pg_temp, first, target, pg_catalog;
		CREATE EXTENSION partmap SCHEMA target}, 'hostile'),
	'00000', 'the extension installs among the traps');
is( sql($node, q{
		WITH trapped AS (
			SELECT classid, objid FROM pg_shdepend
			WHERE refobjid = 'app'::regrole AND dbid = (SELECT oid FROM pg_database WHERE datname = 'hostile')
				AND classid <> 'pg_namespace'::regclass)
		SELECT pg_describe_object(d.classid, d.objid, 0)
		FROM pg_depend d JOIN trapped t ON (d.refclassid, d.refobjid) = (t.classid, t.objid)
		WHERE d.deptype = 'n' AND (d.classid, d.objid) NOT IN (TABLE trapped)
		UNION ALL
		SELECT description FROM pg_description JOIN trapped ON (classoid, objoid) = (classid, objid)}, 'hostile'),
	'', 'and neither refers to one nor comments on it');

my $use = q{SET search_path = first; SELECT SCHEMA.pm_incr('n'), (SELECT pg_catalog.count(*) FROM SCHEMA.pm_stats)};
is(sql($node, $use =~ s/SCHEMA/target/gr, 'hostile'), '1|1', 'calls find the real pm_default');
sql($node, 'CREATE SCHEMA moved; ALTER EXTENSION partmap SET SCHEMA moved', 'hostile');
is(sql($node, $use =~ s/SCHEMA/moved/gr, 'hostile'), '2|1', 'also after the extension has moved');

sql($node, 'CREATE DATABASE own OWNER app');
is(sqlstate($node, 'SET ROLE app; CREATE EXTENSION partmap', 'own'), '42501', 'only a superuser can install it');

done_testing();
