# Every released SQL version works with this library, and upgrades to what a new install gives,
# with all that users have built on it.  A release joins this test by being added to @releases.
use strict;
use warnings;
use JSON::PP;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('releases');
$node->init;
$node->append_conf('postgresql.conf', "partmap.default_size = 1MB\nautovacuum = off");
$node->start;

my $members = q{
	SELECT classid, objid, pg_describe_object(classid, objid, 0) AS name
	FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
	WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e' AND extname LIKE 'partmap%'};

sub definitions
{
	my ($database) = @_;

	return $node->safe_psql(
		$database, qq{
		SELECT name, pg_get_functiondef(p.oid), proacl, pg_get_viewdef(c.oid), relacl,
			ARRAY(SELECT attname || ' ' || format_type(atttypid, atttypmod) FROM pg_attribute
				  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
		FROM ($members) m
			LEFT JOIN pg_proc p ON classid = 'pg_proc'::regclass AND p.oid = objid
			LEFT JOIN pg_class c ON classid = 'pg_class'::regclass AND c.oid = objid
		ORDER BY name});
}

$node->safe_psql('postgres', 'CREATE EXTENSION partmap');
my $current = $node->safe_psql('postgres', q{SELECT extversion FROM pg_extension WHERE extname = 'partmap'});
my @versions = split /\n/,
  $node->safe_psql('postgres', q{SELECT version FROM pg_available_extension_versions WHERE name = 'partmap'});
my @releases = qw(0.1.0 0.2.0);
is_deeply([ sort @versions ], [ @releases, $current ], 'every release can still be installed');

for my $version (@versions)
{
	my $database = "release_$version";

	$node->safe_psql('postgres', qq{CREATE DATABASE "$database"});
	is( $node->safe_psql(
			$database, qq{
			CREATE EXTENSION partmap VERSION '$version';
			CREATE FOREIGN TABLE m (key text, value bigint) SERVER partmap OPTIONS (size '1MB');
			SELECT pm_set('k', 41, '1 hour', 'm'), pm_incr('k', map => 'm'), pm_get_many('{k}', 'm')}),
		't|42|{42}',
		"$version works with this library");

	$node->safe_psql($database, 'ALTER EXTENSION partmap UPDATE');
	is($node->safe_psql($database, 'TABLE m'), 'k|42', "updating $version keeps the items");
	is(definitions($database), definitions('postgres'), "updating $version gives a new install's objects");
}

# What a user of a release has built on the extension's objects, and granted on them.
my $application = <<'SQL';
CREATE SCHEMA cache;
CREATE EXTENSION partmap VERSION :'release' SCHEMA cache;
GRANT USAGE ON SCHEMA cache TO PUBLIC;
SET search_path = public, cache;

CREATE TABLE users (id integer PRIMARY KEY, name text, serial bigint DEFAULT pm_incr('serial'));
CREATE FUNCTION load_name(key text) RETURNS text STABLE RETURN (SELECT name FROM users WHERE id = key::integer);
CREATE FOREIGN TABLE names (key text, value text) SERVER partmap OPTIONS (size '1MB', loader 'public.load_name');
CREATE TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON users
	FOR EACH ROW EXECUTE FUNCTION pm_invalidate('public.names', '{id}');
INSERT INTO users VALUES (1, 'Ada');

CREATE VIEW calls AS
	SELECT pm_get('k') AS value, pm_add('k', 'added'), pm_fetch('1', 'names'), (SELECT count(*) FROM pm_items('names'))
	FROM pm_rate_limit('limit', 100, '1 day') WHERE allowed;
CREATE VIEW keys AS SELECT key FROM pm_default;
CREATE VIEW sizes AS SELECT s.*, m.retired FROM pm_stats s JOIN pm_memory m ON m.relid = s.map;
CREATE TABLE saved (entry pm_entry);
CREATE FUNCTION take(key text) RETURNS text RETURN pm_pop(key);

GRANT SELECT, INSERT, UPDATE ON pm_default TO app;
GRANT SELECT, DELETE ON pm_default TO keeper WITH GRANT OPTION;
GRANT SELECT (key) ON pm_default TO reader;
GRANT SELECT ON names, calls TO app;
GRANT USAGE ON FOREIGN SERVER partmap TO app;
GRANT EXECUTE ON FUNCTION pm_reclaim, pm_invalidate, pm_clear TO keeper;
REVOKE EXECUTE ON FUNCTION pm_clear FROM PUBLIC;
REVOKE SELECT ON pm_stats, pm_memory FROM PUBLIC;
GRANT SELECT ON pm_stats, pm_memory TO keeper;
SET ROLE keeper;
GRANT DELETE ON pm_default TO reader;
SQL

# What 0.2.0 has added.
my $additions = <<'SQL';
RESET ROLE;
CREATE FOREIGN TABLE logins (key text, value jsonb) SERVER partmap OPTIONS (size '1MB', save 'true', ttl '1,5 h');
CREATE FUNCTION name_of(who integer) RETURNS text STABLE RETURN (SELECT name FROM users WHERE id = who);
SELECT pm_memoize('name_of(integer)', size => '1MB');
CREATE VIEW memoized AS SELECT active, hits FROM pm_memoized;
CREATE VIEW later_calls AS SELECT pm_try_set('t', '{}'::jsonb, map => 'logins'), pm_incr_existing('none'), name_of_cached(1);
GRANT SELECT ON later_calls TO app;
GRANT EXECUTE ON FUNCTION pm_resp_start TO keeper;
SQL

# The grants to the test's roles, and what everybody has lost.
sub grants
{
	my ($database) = @_;

	return $node->safe_psql(
		$database, q{
		SELECT name, grantee::regrole, privilege_type, is_grantable, grantor = 'keeper'::regrole
		FROM (SELECT relname, relacl FROM pg_class UNION ALL SELECT attname, attacl FROM pg_attribute
			  UNION ALL SELECT proname, proacl FROM pg_proc UNION ALL SELECT srvname, srvacl FROM pg_foreign_server
			 ) object (name, acl), aclexplode(acl)
		WHERE grantee = ANY ('{app,keeper,reader}'::regrole[]) ORDER BY 1, 2, 3;
		SELECT has_function_privilege('public', 'cache.pm_clear(regclass)', 'EXECUTE'),
			has_table_privilege('public', 'cache.pm_stats', 'SELECT'),
			has_table_privilege('public', 'cache.pm_memory', 'SELECT')});
}

# Expects the map "names" to be empty, and leaves it so.
sub check_application
{
	my ($database, $granted, $value, $name) = @_;

	is(grants($database), $granted, "$name: the grants are there");
	is( $node->safe_psql(
			$database, q{
			SET ROLE app; SELECT value, pm_fetch FROM calls; RESET ROLE;
			SELECT items FROM sizes WHERE map = 'names'::regclass;
			UPDATE users SET name = name;
			SELECT count(*) FROM names;
			SELECT key FROM keys WHERE key = 'limit';
			SELECT cache.pm_set('taken', 1), take('taken')}),
		"$value|Ada\n1\n0\nlimit\nt|1",
		"$name: views, triggers and functions work");
	return if !$node->safe_psql($database, q{SELECT to_regclass('later_calls')});
	is( $node->safe_psql(
			$database, q{
			TABLE later_calls; TABLE later_calls; SELECT active, hits > 0 FROM memoized;
			UPDATE users SET name = 'Grace'; SELECT name_of_cached(1); UPDATE users SET name = 'Ada'}),
		"t||Ada\nt||Ada\nt|t\nGrace",
		"$name: a memoized function hits, and follows its table");
	return;
}

sub dump_and_restore
{
	my ($source, $copy) = @_;
	my $dump = $node->basedir . "/$copy.dump";

	command_ok([ 'pg_dump', '--no-sync', '--format=custom', "--file=$dump", $node->connstr($source) ], "$copy: pg_dump");
	$node->safe_psql('postgres', "CREATE DATABASE $copy");
	command_ok([ 'pg_restore', '--exit-on-error', '--dbname=' . $node->connstr($copy), $dump ], "$copy: pg_restore");
	return;
}

$node->safe_psql('postgres', 'CREATE ROLE app; CREATE ROLE keeper; CREATE ROLE reader');
for my $release (@releases)
{
	my $shop = 'shop_' . $release =~ tr/./_/r;
	my $added = $release eq '0.1.0' ? '' : $additions;

	$node->safe_psql('postgres', "CREATE DATABASE $shop");
	$node->safe_psql($shop,
		"\\set release $release\n$application $added RESET ROLE; SELECT pm_set('k', 'kept', '1 day')");
	my $granted = grants($shop);
	my $item = q{SELECT * FROM cache.pm_item('k')};
	my $item_before = $node->safe_psql($shop, $item);

	is(scalar(() = $granted =~ /\n/g), $added ? 17 : 15, "$release: so many grants must be carried over");
	like($granted, qr/\nf\|f\|f$/, 'and three revokes');
	check_application($shop, $granted, 'kept', "left at $release");

	dump_and_restore($shop, "${shop}_restored");
	is($node->safe_psql("${shop}_restored", q{SELECT extversion FROM pg_extension WHERE extname = 'partmap'}),
		$current, "a dump of $release is restored as the current version");
	check_application("${shop}_restored", $granted, '', "${shop}_restored");

	$node->safe_psql($shop, 'ALTER EXTENSION partmap UPDATE');
	is($node->safe_psql($shop, $item), $item_before, 'an update keeps an item, with its deadline and version');
	is($node->safe_psql($shop, q{SELECT remaining FROM cache.pm_rate_limit('limit', 100, '1 day', 0)}),
		99, 'and a rate limit');
	check_application($shop, $granted, 'kept', "updated from $release");

	dump_and_restore($shop, "${shop}_updated_restored");
	check_application("${shop}_updated_restored", $granted, '', "${shop}_updated_restored");

	is( $node->safe_psql(
			$shop, q{
			REVOKE ALL ON cache.pm_default FROM app, keeper, reader CASCADE;
			SELECT count(*) FROM pg_shdepend JOIN pg_database d ON d.oid = dbid
			WHERE datname = current_database() AND objid = 'cache.pm_default'::regclass}),
		0,
		'once its grants are revoked, pm_default keeps no role from being dropped');
}

# From PostgreSQL 17, the array and row types that come with an object are members too.
is( $node->safe_psql(
		'postgres', qq{
		SELECT name FROM ($members) m
		WHERE obj_description(objid, classid::regclass::name) IS NULL
			AND NOT EXISTS (SELECT FROM pg_depend d
							WHERE (d.classid, d.objid, d.deptype) = (m.classid, m.objid, 'i'))}),
	'',
	'every object has a comment');

my $meta = decode_json(slurp_file('META.json'));
is($meta->{version}, $current, 'META.json has the current version');
for my $name (sort keys %{ $meta->{provides} })
{
	my $extension = $meta->{provides}{$name};

	is( $extension->{version},
		$node->safe_psql('postgres', "SELECT default_version FROM pg_available_extensions WHERE name = '$name'"),
		"META.json has the version of $name");
	ok(-f $_, "META.json names $_, which exists") for @{$extension}{qw(file docfile)};
}

done_testing();
