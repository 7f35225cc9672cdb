# A saved file outlasts a transaction that is rolled back late, but not a data directory that is.
use strict;
use warnings;

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('rollbacks', 'autovacuum = off', 'max_prepared_transactions = 20');
my %save = (save => 'true', size => '1MB');

# % stands for a schema with a map "m" of 100 items.  The second part runs only after a commit.
my $retype = 'ALTER FOREIGN TABLE %.m ALTER value TYPE varchar;';
my $back = 'ALTER FOREIGN TABLE %.m ALTER value TYPE text;';
my %cases = (
	dropped => [ 'DROP FOREIGN TABLE %.m', create_map('%.m', %save) ],
	cascaded => [ 'DROP SCHEMA % CASCADE', 'CREATE SCHEMA %;' . create_map('%.m', %save) ],
	turned_off => [ 'ALTER FOREIGN TABLE %.m OPTIONS (DROP save)', q{ALTER FOREIGN TABLE %.m OPTIONS (ADD save 'true')} ],
	retyped => [ $retype, $back ],
	there_and_back => [ "$retype $back", '' ],
	written => [ "$retype $back SELECT pm_set('new', '1', map => '%.m'), pm_delete('new', '%.m')", '' ]);
my @schemas = map { ("rollback_$_", "commit_$_") } sort keys %cases;

sub part_of
{
	my ($schema, $part) = @_;

	return $cases{ $schema =~ s/^[a-z]+_//r }[$part] =~ s/%/$schema/gr;
}

sql($node, join '', map { "CREATE SCHEMA $_;" . create_map("$_.m", %save) . fill("$_.m") } @schemas, 'failing');
my $dropped_file = saved_file($node, 'commit_dropped.m');
$node->restart;
sql($node, join '', map { 'BEGIN;' . part_of($_, 0) . "; PREPARE TRANSACTION '$_';" } @schemas);
$node->restart;
sql($node, join '', map { /^commit/ ? "COMMIT PREPARED '$_';" . part_of($_, 1) . ';' : "ROLLBACK PREPARED '$_';" } @schemas);
is(first_use($node, "$_.m"), /^commit/ ? 0 : 100, "prepared, $_") for @schemas;
sql($node, 'SELECT pm_reclaim()');
ok(!-e $dropped_file, 'pm_reclaim removes the file of a map that a prepared transaction has dropped');

# Each of two transactions reads what the other writes, so the second fails after all its callbacks.
sql($node, 'CREATE TABLE skew (n integer)');
my ($first, $second) = (session($node), session($node));
$_->query('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM skew') for $first, $second;
$_->query('INSERT INTO skew VALUES (1)') for $first, $second;
$second->query('DROP FOREIGN TABLE failing.m');
$first->query('COMMIT');
is($second->sqlstate('COMMIT') . ' ' . first_use($node, 'failing.m'), '40001 100', 'a commit that fails keeps the file');
$_->quit for $first, $second;
sql($node, 'DROP SCHEMA ' . join(', ', @schemas, 'failing') . ' CASCADE');

sql($node,
	q{CREATE TABLE prices AS SELECT 'old' AS price;
	  CREATE FUNCTION load_price(key text) RETURNS text RETURN (SELECT price FROM prices);}
	  . create_map('cached', %save, loader => 'public.load_price')
	  . create_map('other', %save));
$node->stop;

sub copy_files
{
	my ($from, $to) = @_;

	system_or_bail('cp', '-pR', "$from/.", $to);
	return;
}

my $copy = $node->basedir . '/copy';
copy_files($node->data_dir, $copy);

# What happens between the start from the old files and the map's first use.
my $pass_in_wal = 'CREATE TABLE passing (); SELECT pg_switch_wal(); DROP TABLE passing; CHECKPOINT;' x 3;
my %meanwhile = (
	'nothing' => sub { },
	'more WAL than was lost' => sub { sql($node, $pass_in_wal) },
	'that, and the saving of another map' => sub {
		sql($node, $pass_in_wal . fill('other'));
		$node->restart;
		is(first_use($node, 'other'), '100', 'a map is saved after old files were copied back');
	});
for my $case (sort keys %meanwhile)
{
	$node->start;
	is(sql($node, q{UPDATE prices SET price = 'new'; SELECT pm_fetch('k', 'cached')}), 'new', 'a new row is fetched');
	$node->stop;
	copy_files($copy, $node->data_dir);
	$node->start;
	$meanwhile{$case}->();
	is(sql($node, q{SELECT price, pm_count('cached') FROM prices}), 'old|0', "old files copied back, then $case");
	$node->stop;
}

$node->start;
sql($node, q{SELECT pm_fetch('k', 'cached')});
$node->restart;
sql($node, $pass_in_wal . fill('other'));
$node->restart;
is(first_use($node, 'cached'), '1', 'with no files copied back, neither WAL nor later saves cost a map its file');

never_crashed($node);
done_testing;
