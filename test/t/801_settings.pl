# The settings, and what calls have to do with the server: no WAL, and nothing kept past a restart.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('cache1', 'autovacuum = off');

sub configure
{
	my ($name, $value) = @_;

	sql($node, "LOAD 'partmap'; ALTER SYSTEM SET partmap.$name = '$value'; SELECT pg_reload_conf()");
	wait_until($node, "SELECT pg_size_bytes(current_setting('partmap.$name', true)) = pg_size_bytes('$value')");
	return;
}

is( sql($node, q{LOAD 'partmap'; SELECT name, current_setting(name), context FROM pg_settings WHERE name ~ '^partmap.(default_size|max_memory)' ORDER BY 1}),
	"partmap.default_size|64MB|sighup\npartmap.max_memory|1GB|sighup", 'the settings and their defaults');
is(sqlstate($node, q{LOAD 'partmap'; ALTER SYSTEM SET partmap.default_size = '1023kB'}), '22023', 'no default below 1MB');

configure(default_size => '6MB');
configure(max_memory => '8MB');
is(sql($node, q{SELECT pm_set('k', 'v'); SELECT size_bytes, shards FROM pm_stats}), "t\n6291456|3", 'a map takes the default size');

# The cap is on all databases together, and is met at a map's first write.
sql($node, 'CREATE DATABASE other');
sql($node, q{
	CREATE EXTENSION partmap;
	CREATE FOREIGN TABLE fits (key text, value text) SERVER partmap OPTIONS (size '2MB');
	CREATE FOREIGN TABLE excess (key text, value text) SERVER partmap OPTIONS (size '1MB');
}, 'other');
my $db = session($node, 'other');
is($db->query(q{SELECT pm_set('k', 'v', map => 'fits')}), 't', 'maps can fill partmap.max_memory');
is($db->sqlstate(q{SELECT pm_set('k', 'v', map => 'excess')}), '53400', 'but not pass it');
like($db->errors, qr/HINT:  Raise partmap\.max_memory/, 'the hint names the setting');
is($db->query(q{SELECT pm_has('k', 'excess'), pm_get('k', 'fits')}), 'f|v', 'reads go on');
configure(max_memory => '9MB');
is($db->query(q{SELECT pm_set('k', 'v', map => 'excess')}), 't', 'a reload makes room');
$db->quit;

# The server writes a little WAL of its own, so it is the statement's that is counted.
my $plan = 'EXPLAIN (ANALYZE, WAL, FORMAT JSON) SELECT pm_set(n::text, n), pm_incr(n::text), pm_pop(n::text)
	FROM generate_series(1, 1000) n';
my @records = sql($node, "$plan; $plan") =~ /"WAL Records": (\d+)/g;
is($records[-1], 0, 'calls write no WAL');

my ($origin, $version) = split /\|/, sql($node, q{SELECT origin, version FROM pm_item('k')});
is($origin, 'cache1', "the origin is cluster_name, which is the node's name");

for my $preload ('', 'partmap')
{
	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$preload'");
	$node->restart;
	is(sql($node, q{SELECT pm_count(), pm_add('k', 'new'), pm_get('k')}), '0|t|new', "preloading '$preload', a restart empties maps");

	my $previous = $version;
	$version = sql($node, q{SELECT version FROM pm_item('k')});
	cmp_ok($version, '>', $previous, 'and versions go on growing');
}

done_testing();
