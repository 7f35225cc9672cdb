# Saved maps through clean restarts: what is kept, for every kind of value, and the saver's life.
use strict;
use warnings;

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('saving', ['extra' => ['--allow-group-access', '--encoding=UTF8', '--no-locale']]);
my $all_columns = 'key text, value text, ttl interval, expires_at timestamptz, updated_at timestamptz,
	accessed_at timestamptz, access_count bigint, version bigint, shard integer';

sql($node, create_map('plain') . create_map('unwritten', save => 'true'));
sql($node, q{SELECT pm_set('k', 'v', map => 'plain'), pm_get('k', 'unwritten')});
is(savers($node), 0, 'there is no saver while there is nothing to save');

# Each map has a twin, an ordinary table that holds what the map held before the restart.
my %values = (
	bigint => 'i * 1000000007::bigint',
	boolean => 'i % 2 = 0',
	uuid => 'md5(i::text)::uuid',
	numeric => 'i / 7.0',
	bytea => q{decode('00ff' || md5(i::text), 'hex')},
	jsonb => q{jsonb_build_object('n', i, 'é', ARRAY[i, NULL])},
	'integer[]' => 'ARRAY[i, NULL, -i]',
	mood => q{(ARRAY['sad', 'glad'])[i % 2 + 1]::mood},
	pair => q{ROW(i, 'a "b"')::pair},
	positive => 'i::positive');
my @types = sort keys %values;

sql($node, q{
	CREATE TYPE mood AS ENUM ('sad', 'glad');
	CREATE TYPE pair AS (n integer, t text);
	CREATE DOMAIN positive AS integer CHECK (VALUE > 0);} . join '', map { qq{
	CREATE FOREIGN TABLE "of $_" (key text, value $_) SERVER partmap OPTIONS (save 'true', size '1MB');
	CREATE TABLE "twin of $_" AS SELECT i::text AS key, $values{$_} AS value FROM generate_series(1, 100) i;
	INSERT INTO "of $_" TABLE "twin of $_";} } @types);

sql($node, qq{
	CREATE FOREIGN TABLE kept ($all_columns) SERVER partmap OPTIONS (save 'true', size '16MB', shards '2');
	SELECT count(pm_set('k' || i, repeat('é', i % 300), CASE WHEN i % 3 = 0 THEN i * interval '1 hour' END, map => 'kept'))
	FROM generate_series(1, 5000) i;
	SELECT pm_set(repeat('long key', 512), 'v', map => 'kept');
	SELECT pm_set('large', string_agg(md5(i::text), ''), map => 'kept') FROM generate_series(1, 40000) i;
	SELECT pm_touch('k3', map => 'kept'), pm_set('k4', 'replaced', map => 'kept'), pm_delete('k5', 'kept');
	CREATE TABLE twin AS TABLE kept;
	CREATE TABLE brief AS SELECT pm_set('brief', 'v', '1 s', map => 'kept'), clock_timestamp() AS written;

	CREATE FOREIGN TABLE logins ($all_columns) SERVER partmap OPTIONS (save 'true', size '1MB', ttl '1 day', sliding 'true');
	SELECT pm_set('ada', 'in', map => 'logins'), pm_get('ada', 'logins');
	CREATE TABLE twin_of_logins AS TABLE logins;

	CREATE TABLE users (id integer PRIMARY KEY, name text);
	INSERT INTO users VALUES (1, 'Ada'), (2, 'Alan');
	CREATE FUNCTION load_name(key text) RETURNS text RETURN (SELECT name FROM users WHERE id = key::integer);
	CREATE FOREIGN TABLE names (key text, value text) SERVER partmap
		OPTIONS (save 'true', size '1MB', loader 'public.load_name');
	CREATE TRIGGER forget AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION pm_invalidate('names', '{id}')});
sql($node, q{SELECT pm_fetch('1', 'names'), pm_fetch('2', 'names')});
sql($node, create_map('limits', save => 'true', size => '1MB') . q{SELECT pm_rate_limit('u', 2, '1 day', 2, 'limits')});
sql($node, q{
	CREATE FOREIGN TABLE quotas (key text, value bigint) SERVER partmap OPTIONS (save 'true', size '1MB');
	SELECT pm_incr('n', 7, map => 'quotas'),
		pm_rate_limit('u', 5, '1 day', 2, 'quotas'), pm_rate_limit('u', 9, '30 days', 4, 'quotas')});

wait_for_savers($node, 1);
is(sql($node, q{SELECT datname IS NULL FROM pg_stat_activity WHERE backend_type = 'partmap saver'}),
	't', 'one saver serves all maps, and is connected to no database');

my $file = saved_file($node, 'kept');
my ($plain_file, $unwritten_file) = map { saved_file($node, $_) } qw(plain unwritten);

$node->stop;
is(sprintf('%o', (stat $file)[2] & oct 777), '600', "the file is for the server's user alone, despite group access");
ok(!-e $plain_file && !-e $unwritten_file, 'other maps get no file');

$node->start;
is(savers($node), 0, 'nothing runs before a map is used');
$node->restart;
wait_until($node, q{SELECT now() > written + interval '1.1 s' FROM brief});
is(difference($node, 'kept', 'twin'), '0',
	'after two restarts with no call between, items have their values, deadlines, times, versions and shards');
ok(!-e $file, 'the file goes once it is loaded');
is(sql($node, q{SELECT pm_get('brief', 'kept'), pm_verify('kept')}), '|t', 'an item that was due meanwhile is gone');
is(sql($node, q{SELECT pm_get('k', 'plain')}), '', 'a map without the option is empty');
is(difference($node, 'logins', 'twin_of_logins'), '0', 'a sliding map is as it was');
is(sql($node, q{SELECT allowed FROM pm_rate_limit('u', 2, '1 day', 1, 'limits')}), 'f', 'a rate limit stays used up');
is( sql($node, q{SELECT pm_get('n', 'quotas'), day.remaining, month.remaining
		FROM pm_rate_limit('u', 5, '1 day', 0, 'quotas') day, pm_rate_limit('u', 9, '30 days', 0, 'quotas') month}),
	'7|3|5', 'a bigint map keeps each limit of a key, and the counters beside it');

sql($node, q{ALTER TYPE mood ADD VALUE 'calm' BEFORE 'sad'});
is(difference($node, qq{"of $_"}, qq{"twin of $_"}), '0', "values of type $_ are kept") for @types;

sql($node, q{UPDATE users SET name = 'Grace' WHERE id = 1});
is(sql($node, 'TABLE names'), '2|Alan', 'a commit that is the first use of a map invalidates just its key');

# Types that are stored as text are checked when they are read, as they are without a restart.
$node->restart;
sql($node, q{ALTER TYPE pair ADD ATTRIBUTE more integer; ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'});
is(sqlstate($node, qq{SELECT value FROM "of $_"}), '22P02', "values of an altered $_ are refused, not misread")
  for qw(pair mood);

is(sql($node, q{SELECT items FROM pm_stats WHERE map = 'names'::regclass}), '1', 'pm_stats loads a map');
$node->restart;
is( sql(
		$node, q{
		CREATE TABLE numbers WITH (parallel_workers = 2) AS SELECT generate_series(1, 5000) AS i;
		SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
		SELECT count(pm_get('k' || i, 'kept')) FROM numbers}),
	'4999',
	'a parallel query can be the first use');

# The saver leaves only if another can take over.
my $saver = saver_pid($node);
sql($node, "SELECT pg_cancel_backend($saver), pg_terminate_backend($saver)");
wait_until($node, "SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = $saver");
isnt(saver_pid($node), $saver, 'a saver that is terminated has a successor');
$node->append_conf('postgresql.conf', "max_worker_processes = 1\nmax_logical_replication_workers = 0");
$node->append_conf('postgresql.conf', 'partmap.huge_pages = off');
$node->restart;
is(difference($node, 'kept', 'twin'), '0', 'which saves the maps');

$saver = saver_pid($node);
sql($node, "SELECT pg_terminate_backend($saver)");
wait_for_log($node, qr/partmap saver keeps running/);
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;

my $session = session($node);
is($session->query(q{SELECT pm_get('k4', 'kept')}), 'replaced', 'with no slot for a successor, it stays and saves');
like($session->errors, qr/WARNING:  map "kept" will not be saved.*max_worker_processes/s, 'with no slot, a map warns');
is($session->query(q{SELECT pm_delete('k4', 'kept')}) . $session->errors, 't', 'once, and works');
$session->quit;
$node->append_conf('postgresql.conf', 'max_worker_processes = 8');
$node->restart;
is(sql($node, q{SELECT pm_count('kept')}), '0', 'and is empty after the restart');

sql($node, q{SELECT pm_set('a', 'old', map => 'kept'), pm_set('b', 'old', map => 'kept')});
$node->stop;
run_single_user($node, q{SELECT pm_delete('a', 'kept'), pm_set('c', 'new', map => 'kept')});
$node->start;
is(sql($node, 'SELECT key, value FROM kept ORDER BY key'), "b|old\nc|new", 'single-user mode loads and saves');

never_crashed($node);
done_testing;
