# Saved maps through DDL, before and after their files are loaded, and through changes of databases.
use strict;
use warnings;

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('ddl', 'autovacuum = off', 'max_prepared_transactions = 2');
my %save = (save => 'true', size => '1MB');

is(sqlstate($node, create_map('bad', save => 'perhaps')), '22023', 'the option is a boolean');
is(sqlstate($node, create_map('bad', %save, sealed => 'true')), '22023', 'memoized results are never saved');
is(sql($node, create_map('pg_temp.own', %save) . fill('own') . q{SELECT count(*) FROM pg_stat_activity
	WHERE backend_type = 'partmap saver'}), "100\n0", 'nor is a temporary map');

sql($node, create_map('brief', %save) . fill('brief'));
wait_for_savers($node, 1);
sql($node, 'ALTER FOREIGN TABLE brief OPTIONS (DROP save)');
wait_for_savers($node, 0);
sql($node, q{ALTER FOREIGN TABLE brief OPTIONS (ADD save 'true')});
wait_for_savers($node, 1);
sql($node, 'DROP FOREIGN TABLE brief');
wait_for_savers($node, 0);
is(sqlstate($node, create_map('huge', %save, size => '1TB') . fill('huge')), '53400', 'a map gets no memory');
wait_for_savers($node, 0);
is(savers($node), 0, 'the saver comes and goes with the option, the map and its memory');

# In each case, % stands for a map of 100 items.  The DDL runs with no call on the map after it.
my $on = q{ALTER FOREIGN TABLE % OPTIONS (ADD save 'true');};
my $off = 'ALTER FOREIGN TABLE % OPTIONS (DROP save);';
my $retype = 'ALTER FOREIGN TABLE % ALTER value TYPE varchar;';
my $back = 'ALTER FOREIGN TABLE % ALTER value TYPE text;';
my $write = q{SELECT pm_set('new', '1', map => '%');};
my %before_shutdown = (
	turned_on => [ 100, "$off $on" ],
	turned_on_in_two_phases => [ 100, "$off BEGIN; $on PREPARE TRANSACTION 'on'; COMMIT PREPARED 'on'" ],
	altered_and_prepared => [ 100, q{BEGIN; ALTER FOREIGN TABLE % OPTIONS (ADD ttl '1 h'); PREPARE TRANSACTION 'open'} ],
	turned_off => [ 0, $off ],
	turned_off_in_vain => [ 100, "BEGIN; $off $write ROLLBACK; SELECT pm_delete('new', '%')" ],
	retyped_and_written => [ 1, "BEGIN; $retype $write COMMIT" ],
	retyped_in_vain => [ 100, "BEGIN; $retype $write ROLLBACK" ]);
my %before_load = (
	renamed => [ 100, 'ALTER FOREIGN TABLE % RENAME TO other_name; ALTER FOREIGN TABLE other_name RENAME TO %' ],
	given_a_column => [ 100, 'ALTER FOREIGN TABLE % ADD version bigint' ],
	off_and_on => [ 0, "$off $on" ],
	off_in_vain => [ 100, "BEGIN; $off ROLLBACK" ],
	dropped_in_vain => [ 100, 'BEGIN; DROP FOREIGN TABLE %; ROLLBACK' ],
	made_anew => [ 0, 'DROP FOREIGN TABLE %; ' . create_map('%', %save) ],
	made_bigint => [ 0, 'ALTER FOREIGN TABLE % ALTER value TYPE bigint' ],
	given_a_loader => [ 0, q{ALTER FOREIGN TABLE % OPTIONS (ADD loader 'pg_catalog.upper')} ],
	there_and_back => [ 0, "$retype $back" ],
	there_and_back_at_once => [ 0, "BEGIN; $retype $back COMMIT" ],
	there_and_back_and_written => [ 1, "BEGIN; $retype $back $write COMMIT" ],
	there_and_back_in_vain => [ 100, "BEGIN; SAVEPOINT s; $retype $back ROLLBACK TO s; COMMIT" ],
	there_and_back_and_written_in_vain => [ 100, "BEGIN; $retype $back $write ROLLBACK; SELECT pm_count('%')" ],

	# This one sorts last, as further DDL would free the segment that its first write leaves.
	written_twice_in_vain => [ 101, "BEGIN; ALTER FOREIGN TABLE % ADD ttl interval;
		SAVEPOINT s; $retype $write ROLLBACK TO s; $write ROLLBACK" ],
	written_in_vain => [ 100, "BEGIN; $retype $write ROLLBACK" ],
	cleared_at_commit => [ 0, q{CREATE TABLE t (); CREATE TRIGGER forget AFTER TRUNCATE ON t
		EXECUTE FUNCTION pm_invalidate('%'); TRUNCATE t} ],
	heir => [ 0, create_map('forebear') . q{BEGIN; SELECT pm_delete_on_commit('1', 'forebear');
		DROP FOREIGN TABLE forebear; ALTER FOREIGN TABLE % RENAME TO forebear; COMMIT;
		ALTER FOREIGN TABLE forebear RENAME TO %} ]);
my %cases = (%before_shutdown, %before_load);

sub ddl_of
{
	my ($cases) = @_;

	return join ";\n", map { $cases->{$_}[1] =~ s/%/$_/gr } sort keys %$cases;
}

sql($node, join '', map { create_map($_, %save) . fill($_) } sort(keys %cases), 'dropped', 'dropped_unseen');
my %files = map { $_ => saved_file($node, $_) } qw(turned_off made_bigint dropped dropped_unseen);
sql($node, ddl_of(\%before_shutdown));
$node->restart;
sql($node, q{COMMIT PREPARED 'open'});
ok(!-e $files{turned_off} && -e $files{dropped}, 'a map whose option is turned off gets no file');
sql($node, ddl_of(\%before_load) . '; DROP FOREIGN TABLE dropped');
ok(!-e $files{dropped} && !-e $files{made_bigint}, 'a file goes with its map, and with its type');
$node->stop;
run_single_user($node, 'DROP FOREIGN TABLE dropped_unseen');
$node->start;
is(first_use($node, $_), $cases{$_}[0], "$_: $cases{$_}[0] items") for sort keys %cases;
sql($node, 'SELECT pm_reclaim()');
ok(!-e $files{dropped_unseen}, 'pm_reclaim removes the file of a map that was dropped with no event trigger');
sql($node, 'DROP FOREIGN TABLE ' . join ', ', keys %cases);

# A refused call leaves its connection with the map's definition, so the next one first waits to load the file.
sql($node, 'CREATE ROLE stranger;' . create_map('late', %save) . fill('late'));
$node->restart;
my ($caller, $sealer) = (session($node), session($node));
is($caller->sqlstate(q{SET ROLE stranger; SELECT pm_count('late'); RESET ROLE}), '42501', 'a refused call loads nothing');
$sealer->query(q{BEGIN; ALTER FOREIGN TABLE late OPTIONS (DROP save, ADD sealed 'true')});
$caller->start(q{SELECT pm_set('k', 'v', map => 'late')});
wait_for_wait($node, $caller->pid);
$sealer->query('COMMIT');
$caller->finish;
is($caller->state . ' ' . first_use($node, 'late'), '42501 0', 'a map that is sealed during that wait takes no item');
$_->quit for $caller, $sealer;
sql($node, 'DROP FOREIGN TABLE late');

# Other sizes.  Each of these maps has 20,000 items, which take about 3MB.
my %resized = (
	larger => q{SET size '16MB', ADD shards '7', ADD partitioner 'crc32'},
	smaller => q{SET size '1MB'},
	too_small => q{SET size '1MB', ADD evict 'false'},
	too_large => q{SET size '300MB'});

sql($node, join '', map { create_map($_, %save, size => '4MB') . fill($_, 20_000, 100) } keys %resized);
sql($node,
	create_map('long_values', %save, size => '4MB', shards => 1) . fill('long_values')
	  . q{SELECT pm_set('long', repeat('x', 1000000), map => 'long_values');}
	  . create_map('no_room', %save, size => '100MB') . fill('no_room')
	  . create_map('brim', %save, size => '2MB', shards => 4, evict => 'false')
	  . q{DO $$ BEGIN FOR i IN 1 .. 100000 LOOP PERFORM pm_set(i::text, repeat('x', i % 200), map => 'brim'); END LOOP;
		EXCEPTION WHEN out_of_memory THEN END $$; CREATE TABLE twin AS TABLE brim});
$node->append_conf('postgresql.conf', "partmap.max_memory = '90MB'");
$node->restart;
sql($node, "ALTER FOREIGN TABLE $_ OPTIONS ($resized{$_})") for keys %resized;
sql($node, q{ALTER FOREIGN TABLE long_values OPTIONS (SET shards '16')});

sub state_of
{
	my ($map) = @_;

	return sql(
		$node, "SET client_min_messages = error;
		SELECT count(*), bool_and(value = lpad(key, 100, '.')), pm_verify('$map') FROM $map;
		SELECT size_bytes >> 20, shards FROM pm_stats WHERE map = '$map'::regclass");
}

is( sqlstate(
		$node, q{SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0;
		SELECT count(pm_get(key, 'no_room')) FROM twin}),
	'53400',
	'a parallel query that finds no memory fails, and leaves the file');
ok(-e saved_file($node, 'no_room'), 'which is still there');
like(first_use($node, 'long_values'), qr/^100 .*WARNING:  1 saved items did not fit/,
	'a value that is too large for the new shards is left out');
is(state_of('larger'), "20000|t|t\n16|7", 'a larger map with other shards gets all items');
like(state_of('smaller'), qr/^[5-7]\d{3}\|t\|t\n1\|1$/, 'a smaller one as many as fit');
is(state_of('too_small'), "20000|t|t\n4|2", 'unless it may not evict: then it keeps its old size');
is(state_of('too_large'), "20000|t|t\n4|2", 'as does a map that cannot get its new one');
is(difference($node, 'brim', 'twin'), '0', 'a map that was full to the brim fits again');
sql($node, 'DROP FOREIGN TABLE no_room, long_values, ' . join ', ', keys %resized);

# Whole databases.
sql($node, 'CREATE DATABASE model');
sql($node, 'CREATE EXTENSION partmap;' . create_map('m', %save) . fill('m'), 'model');
wait_for_savers($node, 1);
is(sqlstate($node, 'CREATE DATABASE twin TEMPLATE model'), '00000', 'the saver holds up no copy of a template');
$node->restart;
sql($node, 'CREATE DATABASE file_copy TEMPLATE model STRATEGY file_copy');
is(first_use($node, 'm', $_), '0', "the copy $_ starts empty") for qw(twin file_copy);
sql($node, fill('m'), 'twin');
wait_for_savers($node, 1);
is(sqlstate($node, 'DROP DATABASE twin'), '00000', 'the saver holds up no DROP DATABASE');
wait_for_savers($node, 0);

my $file = saved_file($node, 'm', 'model');
ok(-e $file, 'a database has a file that is not loaded');
sql($node, 'DROP DATABASE model; SELECT pm_reclaim()');
ok(!-e $file && vouchers($node) == 1, 'which goes with it');

is(difference($node, 'brim', 'twin'), '0', 'a saved map is in use before pg_upgrade');
$node->stop;
command_ok([ 'pg_checksums', '--no-sync', '--enable', $node->data_dir ], 'pg_checksums passes over saved files')
  if $node->pg_version < 18;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init(extra => ['--data-checksums']);
upgrade($node, $new);
is(first_use($new, 'brim'), '0', 'the upgraded map is empty');
sql($new, fill('brim'));
$new->restart;
is(first_use($new, 'brim'), '100', 'and is saved from then on');

never_crashed($node);
done_testing;
