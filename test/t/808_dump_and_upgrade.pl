# Maps keep their options and grants, and lose their items, through pg_dump and pg_upgrade.  The
# extension is first moved to another schema, and the new server preloads it.
use strict;
use warnings;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $old = start_node('old');

sql($old, <<'SQL');
CREATE ROLE app;
CREATE ROLE keeper;
CREATE TYPE mood AS ENUM ('calm', 'cross');
CREATE FOREIGN TABLE moods (key text, value mood, version bigint) SERVER partmap
	OPTIONS (size '3MB', shards '5', ttl '1 h', sliding 'on', evict 'off', partitioner 'crc32');
ALTER FOREIGN TABLE moods OWNER TO keeper;
GRANT SELECT, INSERT ON moods TO app;
GRANT SELECT ON pm_default TO app;
GRANT EXECUTE ON FUNCTION pm_reclaim TO keeper;
CREATE VIEW greeting AS SELECT pm_get('greeting') AS text, pm_get('ada', 'moods') AS mood;
SELECT pm_set('greeting', 'hello'), pm_set('ada', 'calm', map => 'moods');

CREATE SCHEMA cache;
GRANT USAGE ON SCHEMA cache TO PUBLIC;
ALTER EXTENSION partmap SET SCHEMA cache;
SQL

is(sql($old, "SET search_path = ''; SELECT cache.pm_get('greeting'), * FROM public.greeting"),
	'hello|hello|calm', 'items outlast ALTER EXTENSION SET SCHEMA');
is(sql($old, 'SELECT map, items FROM cache.pm_stats ORDER BY map::text'),
	"cache.pm_default|1\nmoods|1", 'and so does monitoring');

my $definitions = <<'SQL';
SELECT oid::regclass, relowner::regrole, relacl, ARRAY(SELECT unnest(ftoptions) ORDER BY 1)
FROM pg_class JOIN pg_foreign_table ON ftrelid = oid ORDER BY relname;
SELECT has_function_privilege(role, 'cache.pm_reclaim()', 'EXECUTE') FROM unnest('{app,keeper}'::name[]) role;
SQL
my $defined = sql($old, $definitions);
like($defined, qr/^moods\|keeper\|.*app=ar.*size=3MB.*\nf\nt$/ms, 'the definitions that must be carried over');

sub check_copy
{
	my ($node, $database, $name) = @_;

	is(sql($node, $definitions, $database), $defined, "$name keeps owners, grants and options");
	is(sql($node, 'TABLE greeting', $database), '|', 'the maps are empty');
	is( sql(
			$node,
			"SET ROLE app;
			SELECT cache.pm_add('ada', 'cross', map => 'moods'), cache.pm_ttl('ada', 'moods') > '50 min';
			SELECT size_bytes >> 20, shards FROM cache.pm_stats WHERE map = 'moods'::regclass",
			$database),
		"t|t\n3|5",
		'and work as their options say');
	is(sqlstate($node, "SET ROLE app; SELECT cache.pm_clear('moods')", $database), '42501', 'within their grants');
	is( sql(
			$node,
			"DROP FOREIGN TABLE moods CASCADE;
			SELECT count(*) FROM cache.pm_memory JOIN pg_database d ON d.oid = datid
			WHERE datname = current_database() AND NOT retired",
			$database),
		0,
		'a drop gives memory back');
	return;
}

my $dump = $old->basedir . '/dump';
command_ok([ 'pg_dump', '--no-sync', '--format=custom', "--file=$dump", $old->connstr('postgres') ], 'pg_dump');
sql($old, 'CREATE DATABASE restored');
command_ok([ 'pg_restore', '--exit-on-error', '--jobs=2', '--dbname=' . $old->connstr('restored'), $dump ],
	'pg_restore');
check_copy($old, 'restored', 'a restore');
sql($old, 'DROP DATABASE restored');
$old->stop;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init;
$new->append_conf('postgresql.conf', 'shared_preload_libraries = partmap');
upgrade($old, $new, '--link');
check_copy($new, 'postgres', 'an upgrade');

done_testing();
