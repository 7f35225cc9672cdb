# Every way to lose a map gives its memory back to the operating system.  The maps here take 3MB,
# which none of PostgreSQL's own segments does.
use strict;
use warnings;
use PartmapFiles;
use PartmapTest;
use Test::More;

my $node = start_node('main', 'dynamic_shared_memory_type = mmap', 'max_prepared_transactions = 1');
my $bytes = 3 << 20;

sub new_map
{
	my ($name, $server) = @_;

	$server //= 'partmap';
	return "CREATE FOREIGN TABLE $name (key text, value text) SERVER $server OPTIONS (size '3MB');
		SELECT pm_set('a', '1', map => '$name');";
}

sub maps_are
{
	my ($count, $name) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return ok(wait_for_files($node, 3, $count), $name);
}

# Each command comes from a new connection, which has not loaded the library.
for my $case (
	[ new_map('m'), 'DROP FOREIGN TABLE m' ],
	[ new_map('m'), 'SET session_replication_role = replica; DROP FOREIGN TABLE m' ],
	[ new_map('m'), 'DO $$BEGIN DROP FOREIGN TABLE m; EXCEPTION WHEN division_by_zero THEN END$$' ],
	[ 'CREATE SCHEMA s; ' . new_map('s.m'), 'DROP SCHEMA s CASCADE' ],
	[ new_map('m') . 'CREATE ROLE alice; ALTER FOREIGN TABLE m OWNER TO alice', 'DROP OWNED BY alice' ],
	[ 'CREATE SERVER second FOREIGN DATA WRAPPER partmap; ' . new_map('m', 'second'), 'DROP SERVER second CASCADE' ],
	[ new_map('m'), 'ALTER FOREIGN TABLE m ALTER value TYPE bigint' ],
	[ "ALTER FOREIGN TABLE pm_default OPTIONS (size '3MB'); SELECT pm_set('a', '1')", 'DROP EXTENSION partmap CASCADE' ])
{
	my ($setup, $command) = @$case;

	sql($node, $setup);
	sql($node, "BEGIN; $command; ROLLBACK");
	maps_are(1, "a rollback keeps the segment: $command");
	sql($node, $command);
	maps_are(0, 'a commit frees it');
}
sql($node, 'CREATE EXTENSION partmap');
is(sql($node, "SELECT pm_get('a'), (SELECT count(*) FROM pm_memory)"), '|0', 'the extension comes back empty');

my $leftovers = 0;
for my $case (
	[ 'a rolled-back CREATE', sub { sql($node, 'BEGIN; ' . new_map('m') . 'ROLLBACK') } ],
	[
		'a dropped database',
		sub {
			sql($node, 'CREATE DATABASE doomed');
			sql($node, 'CREATE EXTENSION partmap; ' . new_map('m'), 'doomed');
			is(sql($node, 'SELECT pm_reclaim()'), 0, 'the maps of another database are left alone');
			sql($node, 'DROP DATABASE doomed');
		}
	],
	[
		'a drop in a prepared transaction',
		sub {
			sql($node, new_map('m') . "BEGIN; DROP FOREIGN TABLE m; PREPARE TRANSACTION 'drop'");
			is(sql($node, 'SELECT pm_reclaim()'), 0, 'a map is left alone while its drop is only prepared');
			sql($node, "COMMIT PREPARED 'drop'");
		}
	],
	[ 'a temporary map', sub { sql($node, new_map('pg_temp.m') . 'DISCARD TEMP') } ])
{
	my ($name, $lose_map) = @$case;

	$lose_map->();
	maps_are(1, "$name leaves a segment");
	is(sql($node, 'SELECT pm_reclaim(), pm_reclaim()'), "$bytes|0", 'pm_reclaim() returns its bytes, once');
	maps_are(0, 'and frees it');

	$lose_map->();
	sql($node, new_map('next' . ++$leftovers) =~ s/3MB/1MB/r);
	maps_are(0, 'so does the next allocation');
}

sql($node, 'BEGIN; ' . new_map('m') . "PREPARE TRANSACTION 'create'");
is(sql($node, "SELECT pm_reclaim(); COMMIT PREPARED 'create'; SELECT pm_get('a', 'm')"),
	"0\n1", 'a map whose CREATE is prepared keeps its items');

my $idler = session($node);
$idler->query("SELECT pm_get('a', 'm')");
sql($node, 'DROP FOREIGN TABLE m');
maps_are(1, 'an idle connection that used a map delays the release');
$idler->query('SELECT 1');
maps_are(0, 'until its next statement');
$idler->quit;

done_testing();
