# Every released SQL version works with this library, and upgrades to what a new install gives.
# A release joins this test by keeping its script in sql/.
use strict;
use warnings;
use JSON::PP;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('releases');
$node->init;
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
ok((grep { $_ eq '0.1.0' } @versions), 'the first release can still be installed');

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
