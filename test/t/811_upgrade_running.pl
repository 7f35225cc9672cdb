# A running server of 0.2.0, with saved maps, memoized functions and the Redis port in use, is upgraded as
# docs/install.md says, and loses nothing.  scripts/run-tests builds that release from the git history.
use strict;
use warnings;

use PartmapFaults;
use PartmapResp qw(login in_parallel);
use PartmapSaving qw(difference fill first_use);
use PartmapTest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $sandbox = $ENV{SANDBOX} // '';
plan skip_all => 'it needs "make test" in a git clone with the history of 0.2.0' if !-d "$sandbox/releases/0.2.0";

# The test has a PostgreSQL of its own, made of links to the sandbox's files, in which to replace partmap's.
my $root = PostgreSQL::Test::Utils::tempdir();
my ($prefix) = map { m{^\Q$sandbox\E/pg(/.*)?/bin$} ? $1 // '' : () } split /:/, $ENV{PATH};

sub install_from
{
	my ($folder) = @_;

	system_or_bail('cp', '-Rl', '--remove-destination', "$folder/.", $root);
	return;
}

install_from("$sandbox/pg");
system_or_bail('find', $root, '-name', 'partmap*', '-type', 'f', '-delete');
install_from("$sandbox/releases/0.2.0");

my $node = PostgreSQL::Test::Cluster->new('main', install_path => "$root$prefix");
$node->{resp_port} = PostgreSQL::Test::Cluster::get_free_port();
$node->init;
$node->append_conf(
	'postgresql.conf', qq{
	autovacuum = off
	log_statement = none
	partmap.resp_port = $node->{resp_port}
	partmap.resp_listen_addresses = '127.0.0.1'
	partmap.resp_maps = 'public.cache'
	partmap.resp_roles = 'app'});
$node->start;

sub log_in
{
	sql($node, 'SET log_min_messages = error; SELECT pm_resp_start()');    # It warns that it is not preloaded.
	return login($node);
}

my $columns = 'key text, value text, version bigint, ttl interval, expires_at timestamptz, access_count bigint';
sql($node, <<"SQL");
CREATE EXTENSION partmap;
CREATE FOREIGN TABLE cache (key text, value bytea) SERVER partmap OPTIONS (size '4MB', save 'true');
CREATE ROLE app LOGIN PASSWORD 'secret';
GRANT ALL ON cache TO app;

CREATE FOREIGN TABLE logins ($columns) SERVER partmap OPTIONS (size '4MB', save 'true', ttl '1 day');
CREATE FOREIGN TABLE brim ($columns) SERVER partmap OPTIONS (size '2MB', save 'true', evict 'false', partitioner 'crc32');
CREATE FOREIGN TABLE refilled ($columns) SERVER partmap OPTIONS (size '4MB', save 'true', evict 'false');
CREATE FOREIGN TABLE limits (key text, value bigint) SERVER partmap OPTIONS (size '1MB', save 'true');
CREATE FOREIGN TABLE idle (key text, value text) SERVER partmap OPTIONS (size '1MB', save 'true', sliding 'true', ttl '1 day');

CREATE TABLE orders (customer integer, cents integer);
INSERT INTO orders VALUES (7, 10), (7, 20), (8, 5);
CREATE FUNCTION spent(who integer) RETURNS bigint STABLE RETURN (SELECT sum(cents) FROM orders WHERE customer = who);
CREATE FUNCTION all_cents() RETURNS SETOF integer STABLE LANGUAGE sql AS 'SELECT cents FROM public.orders';
SELECT pm_memoize('spent(integer)'), pm_memoize('all_cents()', size => '1MB');

CREATE FUNCTION load_spent(key text) RETURNS bigint RETURN spent(key::integer);
CREATE FOREIGN TABLE totals (key text, value bigint) SERVER partmap
	OPTIONS (size '1MB', save 'true', loader 'public.load_spent');
CREATE TRIGGER forget AFTER UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION pm_invalidate('totals', '{customer}');
SQL
my $version = q{SELECT extversion FROM pg_extension WHERE extname = 'partmap'};
is(sql($node, $version), '0.2.0', 'the server runs 0.2.0');

# This map's file waits through a whole run of the old release.
sql($node, fill('idle'));
$node->restart;

sql($node,
	fill('logins', 5000, 100) . q{
	SELECT pm_touch('1', 'logins'), pm_persist('2', 'logins'), pm_set('long', repeat('x', 300000), map => 'logins');
	DO $$ BEGIN FOR i IN 1 .. 100000 LOOP PERFORM pm_set(i::text, repeat('x', i % 300), map => 'brim'); END LOOP;
		EXCEPTION WHEN out_of_memory THEN END $$;
	DO $$ BEGIN FOR i IN 1 .. 100000 LOOP PERFORM pm_set(i::text, repeat('x', 1000), map => 'refilled'); END LOOP;
		EXCEPTION WHEN out_of_memory THEN END $$;
	DELETE FROM refilled WHERE key::integer % 2 = 0;
	DO $$ BEGIN FOR i IN 1 .. 100000 LOOP PERFORM pm_set('s' || i, repeat('x', 10), map => 'refilled'); END LOOP;
		EXCEPTION WHEN out_of_memory THEN END $$;
	CREATE TABLE refilled_before AS TABLE refilled;
	SELECT pm_incr('n', 41, map => 'limits'), pm_rate_limit('r', 10, '30 days', 4, 'limits');
	SELECT pm_fetch('7', 'totals'), pm_fetch('8', 'totals'), spent_cached(7), all_cents_cached();
	CREATE TABLE logins_before AS TABLE logins;
	CREATE TABLE brim_before AS TABLE brim});

my $client = log_in();
$client->call('SET', "\xff\0", "binary\0", 'EXAT', 9_000_000_000);
my $counter = login($node);
my $finish = in_parallel(
	sub {
		my $acknowledged = 0;

		$acknowledged++ while $counter->call(qw(INCR visits)) =~ /^\d+$/;
		return $acknowledged;
	});
poll('a client counts', sub { $client->call(qw(EXISTS visits)) });

# Step 1.  A process keeps the library that it has loaded.
my $old = session($node);
$old->query('SELECT pm_count()');
install_from("$sandbox/pg");
is($old->query(q{SELECT pm_incr('n', map => 'limits'), spent_cached(7)}), '42|30', 'a connection works on with the old library');
is(sqlstate($node, q{SELECT pm_delete('1', 'idle')}), '55000', 'one with the new library is refused until the restart');
$old->quit;

# Step 2.
$node->restart;
my ($acknowledged) = $finish->();
$client = log_in();
like($client->call(qw(GET visits)) - $acknowledged, qr/^[01]$/, "the port has all $acknowledged increments");

sub check_all
{
	my ($when, $cents) = @_;

	is(difference($node, $_, "${_}_before"), '0', "$when: $_ has every item, with its metadata") for qw(logins brim refilled);
	is(first_use($node, 'idle'), '100', "$when: so has a map that the old release had not loaded");
	is(sql($node, q{SELECT pm_get('n', 'limits'), remaining FROM pm_rate_limit('r', 10, '30 days', 0, 'limits')}),
		'42|6', "$when: a counter and a rate limit stand");
	is_deeply($client->pipeline([ 'GET', "\xff\0" ], [ 'EXPIRETIME', "\xff\0" ]),
		[ "binary\0", 9_000_000_000 ], "$when: the port serves its items");

	my $calls = 'SELECT spent_cached(7), sum(cents) FROM all_cents_cached() cents;';
	my $hits = 'SELECT bool_and(active), sum(hits) FROM pm_memoized';
	sql($node, $calls);
	my ($before) = sql($node, $hits) =~ /(\d+)$/;
	is(sql($node, "$calls $hits"), '30|' . (30 + $cents - 1) . "\nt|" . ($before + 2), "$when: memoized functions are active, and hit");
	is( sql(
			$node, qq{SELECT pm_count('totals'); UPDATE orders SET cents = $cents WHERE customer = 8;
			SELECT pm_count('totals'); SELECT pm_fetch('8', 'totals'), spent_cached(8), sum(c) FROM all_cents_cached() c}),
		"2\n1\n$cents|$cents|" . (30 + $cents),
		"$when: the triggers invalidate");
	return;
}

check_all('before the update', 6);

# Step 3.
sql($node, 'ALTER EXTENSION partmap UPDATE');
isnt(sql($node, $version), '0.2.0', 'the extension is updated');
check_all('after the update', 7);

$node->restart;
$client = log_in();
check_all('after another restart', 8);
is(sql($node, q{SELECT pm_rate_refund('r', 10, '30 days', map => 'limits')}), '7', 'a new function works on an old item');

unlike(slurp_file($node->logfile), qr/WARNING|starts empty/, 'the log has no warning');
never_crashed($node);
done_testing;
