# Without preloading, a connection has the server's settings, however and whenever it loads the library.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('late_load', q{partmap.default_size = '2MB'});

sql($node, q{
	CREATE ROLE app LOGIN;
	CREATE ROLE own_settings LOGIN IN ROLE app;
	ALTER ROLE own_settings SET partmap.default_size = '1MB';
	ALTER ROLE own_settings SET partmap.max_memory = '1GB';
	CREATE FOREIGN TABLE large (key text, value text) SERVER partmap OPTIONS (size '100MB');
	CREATE FOREIGN TABLE unused (key text, value text) SERVER partmap;
	GRANT ALL ON pm_default, large, unused TO app;
	CREATE TABLE numbers AS SELECT generate_series(1, 10) AS n;
	GRANT SELECT ON numbers TO app;
	CREATE FUNCTION run(statement text) RETURNS text PARALLEL SAFE LANGUAGE plpgsql AS $$
	DECLARE result text; BEGIN EXECUTE statement INTO result; RETURN result; END $$;
});
$node->append_conf('postgresql.conf', "partmap.default_size = '70MB'\npartmap.max_memory = '150MB'");
$node->reload;
wait_until($node, q{SELECT current_setting('partmap.max_memory', true) = '150MB'});
sql($node, q{SELECT count(pm_set(n::text, repeat('x', 1000))) FROM generate_series(1, 5000) n});

my $override = q{SET partmap.default_size = '1MB'; SET partmap.max_memory = '1GB';};
my $parallel = q{SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;};
my $in_workers = "$parallel SET parallel_leader_participation = off;";
my $in_leader = "$parallel SET max_parallel_workers = 0;";
my $options = q{options='-c partmap.default_size=1MB -c partmap.max_memory=1GB'};

# Returns the output and the errors of a new connection whose first call is the given one.
sub first_call
{
	my ($connection, $prelude, $call) = @_;
	my (undef, $output, $errors) = $node->psql(
		'postgres', qq{
		\\set VERBOSITY sqlstate
		$prelude
		SELECT max(run(\$\$SELECT $call\$\$)) FROM numbers;
		SELECT pm_count(), current_setting('partmap.default_size'), current_setting('partmap.max_memory')},
		connstr => $node->connstr('postgres') . " $connection");

	return ($output, $errors);
}

sub check_every_way
{
	my ($when) = @_;

	for my $case (
		[ 'in a parallel leader', 'user=app', $in_leader ],
		[ 'in parallel workers', 'user=app', $in_workers ],
		[ 'after SET', 'user=app', $override ],
		[ 'after SET, in a parallel leader', 'user=app', "$override $in_leader" ],
		[ 'after SET, in parallel workers', 'user=app', "$override $in_workers" ],
		[ 'with connection options', "user=app $options", '' ],
		[ 'with settings of the role', 'user=own_settings', $in_workers ])
	{
		my ($name, @how) = @$case;

		is((first_call(@how, 'pm_count()'))[0], "5000\n5000|70MB|150MB", "$when, loaded $name: the map keeps its items");
		like((first_call(@how, q{pm_set('k', 'v', map => 'large')}))[1], qr/ERROR:  53400/, 'and the limit holds');
	}
	return;
}

like(sql($node, "$in_workers EXPLAIN SELECT max(run('SELECT 1')) FROM numbers"), qr/Gather/, 'the query is parallel');
is((first_call('user=app', $in_leader, 'pm_count()'))[1], '', 'a parallel query loads the library with no warning');
check_every_way('set in the file');

first_call('user=app', "$override $in_workers", q{pm_set('k', 'v', map => 'unused')});
is(sql($node, q{SELECT size_bytes >> 20 FROM pm_memory WHERE relid = 'unused'::regclass}), 70,
	"a map that such a worker makes has the server's default size");

# A file that is edited but not yet reloaded is all that such a connection can go by.
$node->append_conf('postgresql.conf', "partmap.default_size = '1MB'");
like((first_call("user=app $options", '', 'pm_count()'))[0], qr/^5000\n5000\|/, 'so it does not resize a map');

$node->stop;
PostgreSQL::Test::Utils::system_or_bail('pg_ctl', 'start', '-w', '-D', $node->data_dir, '-l', $node->logfile,
	'-o', '-c partmap.default_size=70MB --partmap.max-memory=150MB');
$node->append_conf('postgresql.conf', "partmap.max_memory = '1GB'");
$node->_update_pid(1);    ## no critic (ProtectPrivateSubs)
sql($node, q{SELECT count(pm_set(n::text, repeat('x', 1000))) FROM generate_series(1, 5000) n});
check_every_way('set on the command line');

done_testing();
