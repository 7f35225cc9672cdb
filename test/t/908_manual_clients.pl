# The page on clients: its SQL runs, and its advice on test databases and restores works.
use strict;
use warnings;
use DocSql qw(check_doc);
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');
my $page = 'docs/clients.md';
my $create_map = q{CREATE FOREIGN TABLE cache (key text, value bytea) SERVER partmap OPTIONS (size '1MB')};
my $use_map = q{SET ROLE shop; SELECT partmap.pm_incr('n', map => 'cache')};
my $dump = $node->basedir . '/dump';

sql($node, 'DROP EXTENSION partmap');
check_doc($node, $page);

sub as_shop
{
	my ($database) = @_;

	return '--dbname=' . $node->connstr($database) . q{ options='-c role=shop'};
}

subtest 'test databases' => sub {
	my ($install, $grant) = slurp_file($page) =~ /^(CREATE SCHEMA partmap;.*?)^(GRANT USAGE ON FOREIGN SERVER.*?;)/ms;

	sql($node, 'SET ROLE shop; CREATE DATABASE bare');
	is(sqlstate($node, 'SET ROLE shop; CREATE EXTENSION partmap', 'bare'), '42501', 'the role cannot install partmap');

	sql($node, $install, 'template1');
	sql($node, 'SET ROLE shop; CREATE DATABASE ungranted');
	is(sqlstate($node, "SET ROLE shop; $create_map", 'ungranted'), '42501', 'nor make a map without USAGE on the server');

	sql($node, $grant, 'template1');
	sql($node, 'SET ROLE shop; CREATE DATABASE test; CREATE DATABASE loaded');
	is(sql($node, "SET ROLE shop; CREATE EXTENSION IF NOT EXISTS partmap; $create_map; $use_map", 'test'),
		1, 'with both in template1, its migration works');
};

subtest 'a schema in SQL' => sub {
	command_ok(
		[
			qw(pg_dump --no-sync --schema-only --no-privileges --no-owner --no-comments --exclude-schema=partmap),
			"--file=$dump", as_shop('test')
		],
		'the role dumps it');
	command_ok([ qw(psql --no-psqlrc --set=ON_ERROR_STOP=1), "--file=$dump", as_shop('loaded') ], 'and loads it');
	is(sql($node, $use_map, 'loaded'), 1, 'with its map');
};

subtest 'pg_restore --clean' => sub {
	my @restore = (qw(pg_restore --clean --if-exists --exit-on-error --single-transaction), $dump);
	my $as_superuser = '--dbname=' . $node->connstr('test');

	command_ok([ qw(pg_dump --no-sync --format=custom), "--file=$dump", as_shop('test') ], 'the role makes a dump');
	command_fails_like([ @restore, as_shop('test') ], qr/must be owner of extension partmap/, 'it cannot restore all of it');
	command_ok([ @restore, '--schema=public', as_shop('test') ], 'but can restore its own schema');
	is(sql($node, $use_map, 'test'), 1, 'and the map starts empty');

	command_ok([ @restore, $as_superuser ], 'a superuser can restore all of it');
	sql($node, $create_map =~ s/cache/newer/r, 'test');
	command_fails_like([ @restore, $as_superuser ], qr/cannot drop extension partmap/, 'unless there is a newer map');
	command_ok([ @restore, '--schema=public', $as_superuser ], 'which does not hinder the one schema');
};

is(sqlstate($node, 'SET ROLE shop; GRANT SELECT ON ALL TABLES IN SCHEMA partmap TO PUBLIC'),
	'00000', "a grant on all tables passes over the extension's");
is(sqlstate($node, 'SET ROLE shop; GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA partmap TO PUBLIC'),
	'42501', 'one on all functions does not');
is(sqlstate($node, q{SELECT partmap.pm_rate_limit('k', 10000000000, '1 day', map => 'cache')}),
	'42883', 'a bigint is no max_count');

done_testing();
