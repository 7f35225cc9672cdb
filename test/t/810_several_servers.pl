# partmap_proxy in a front database, over four servers.
use strict;
use warnings;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $front = PostgreSQL::Test::Cluster->new('front');
$front->init;
$front->start;

sub front
{
	my ($sql) = @_;
	return $front->safe_psql('postgres', $sql);
}

sub front_error
{
	my ($sql) = @_;
	return ($front->psql('postgres', "\\set VERBOSITY verbose\n$sql"))[2];
}

plan skip_all => 'PL/Proxy is not installed'
  unless front(q{SELECT count(*) FROM pg_available_extensions WHERE name = 'plproxy'});

my @servers = map { PostgreSQL::Test::Cluster->new("server$_") } 0 .. 3;
for my $server (@servers)
{
	$server->init;
	$server->append_conf('postgresql.conf',
		"cluster_name = '@{[ $server->name ]}'\nDateStyle = 'SQL, MDY'\npartmap.default_size = 4MB");
	$server->start;
	$server->safe_psql(
		'postgres', q{
		CREATE EXTENSION partmap;
		CREATE FUNCTION shout(key text) RETURNS text LANGUAGE sql RETURN upper(key);
		CREATE FOREIGN TABLE loud (key text, value text) SERVER partmap OPTIONS (loader 'public.shout');
		CREATE FOREIGN TABLE days (key text, value date) SERVER partmap;
		CREATE FOREIGN TABLE files (key text, value bytea) SERVER partmap});
}

# Takes the number of the server for each of PL/Proxy's partitions.
sub route_to
{
	my @numbers = @_;
	my $options = join ', ', map { "p$_ \$\$" . $servers[ $numbers[$_] ]->connstr('postgres') . '$$' } 0 .. $#numbers;

	front(
		qq{
		DROP SERVER IF EXISTS partmap_servers CASCADE;
		CREATE SERVER partmap_servers FOREIGN DATA WRAPPER plproxy OPTIONS ($options);
		CREATE USER MAPPING FOR PUBLIC SERVER partmap_servers});
	return;
}

front(q{CREATE EXTENSION partmap_proxy VERSION '0.1.0' CASCADE});
route_to(0 .. 3);

subtest 'updating the front' => sub {
	front(
		q{CREATE ROLE app;
		  CREATE VIEW listed AS SELECT key, value FROM pm_items();
		  REVOKE EXECUTE ON FUNCTION pm_items FROM PUBLIC;
		  GRANT EXECUTE ON FUNCTION pm_items TO app});
	is(front(q{SELECT pm_set('old', 'v'); TABLE listed}), "t\nold|v", 'a front at 0.1.0 is served');
	front('ALTER EXTENSION partmap_proxy UPDATE');
	is(front(q{TABLE listed; SELECT pm_delete('old')}), "old|v\nt", 'views survive');
	is( front(
			q{SELECT has_function_privilege(role, 'pm_items(text, text)', 'EXECUTE')
			  FROM unnest('{app,public}'::name[]) role}),
		"t\nf", 'and so do grants');
};

my $keys = q{ARRAY(SELECT 'k' || i FROM generate_series(1, 10000) i)};

subtest 'the front offers the same calls' => sub {
	my $calls = q{
		SELECT proname, proargnames, pronargdefaults, pg_get_function_result(oid) FROM pg_proc
		WHERE proname ~ '^pm_(?!proxy_)' AND pronargs > 0 AND proargnames[1] IN ('key', 'keys', 'map')
			AND proname <> ALL ('{pm_delete_on_commit, pm_reset_stats, pm_shard_stats, pm_verify}')
		ORDER BY 1};

	is(front($calls), $servers[0]->safe_psql('postgres', $calls), 'names, arguments and results');
	is( front(
			q{SELECT proname FROM pg_proc
			  WHERE proname LIKE 'pm\_%' AND obj_description(oid, 'pg_proc') IS NULL}),
		'', 'each has a comment');
};

subtest 'calls on one key' => sub {
	for my $case (
		[ q{pm_set('a', 'x'), pm_get('a'), pm_has('a'), pm_touch('a')} => 't|x|t|t' ],
		[ q{pm_add('a', 'y'), pm_replace('a', 2), pm_replace('b', 2), pm_add('b', true)} => 'f|t|f|t' ],
		[ q{pm_get_as('a', 0) + 1, pm_get_as('b', false), pm_get_as('none', 7)} => '3|t|7' ],
		[ q{pm_cas('a', 5, version), pm_cas('a', 6, version), pm_incr('a', 2) FROM pm_item('a')} => 't|f|7' ],
		[ q{pm_expire('a', '1 day'), pm_ttl('a') > '23 h', pm_persist('a'), pm_ttl('a')} => 't|t|t|' ],
		[ q{pm_set('a', 'x', '1 day'), pm_ttl('a') > '23 h'} => 't|t' ],
		[ q{allowed, remaining FROM pm_rate_limit('r', 3, '1 day', 2)} => 't|1' ],
		[ q{allowed, retry_after > '7 h' FROM pm_rate_limit('r', 3, '1 day', 2)} => 'f|t' ],
		[ q{pm_rate_refund('r', 3, '1 day'), pm_rate_refund('r', 3, '1 day', 0)} => '2|2' ],
		[ q{pm_collection('r') IS NULL, pm_collection(NULL) IS NULL} => 't|t' ],
		[ q{pm_pop('a'), pm_delete('a'), pm_delete('b'), pm_get(NULL), pm_shard('a') >= 0} => 'x|f|t||t' ],
		[ q{pm_fetch('hey', 'loud'), pm_fetch_as('12', 0, 'loud') + 1} => 'HEY|13' ],
		[ q{pm_set('f', '\x00ff'::bytea, map => 'files'), pm_get_as('f', NULL::bytea, 'files')} => 't|\x00ff' ],
		[ q{pm_incr_existing('n', 1, 'files'), pm_incr('n', 4, map => 'files'), pm_incr_existing('n', 1, 'files')} => '|4|5' ],
		[ q{pm_pop_as('f', NULL::bytea, 'files'), pm_pop_as('f', '\x01'::bytea, 'files')} => '\x00ff|\x01' ],
		[ q{pm_try_set('t', 1), pm_try_add('t', 2), pm_get('t'), pm_try_set(NULL, 1)} => 't|f|1|f' ],
		[ q{pm_try_set('t', repeat('x', 2000000)), pm_has('t'), pm_try_add('t', 3, '0 s')} => 'f|f|f' ],
		[ q{pm_purge(), pm_clear()} => '0|1' ])
	{
		is(front("SELECT $case->[0]"), $case->[1], $case->[0]);
	}

	is( front(
			q{SET DateStyle = 'SQL, DMY';
			  SELECT pm_set('d', date '2030-02-01', map => 'days'),
				  pm_get_as('d', NULL::date, 'days') = '2030-02-01'}),
		't|t',
		'a date survives servers with different DateStyles');
	is( front(
			q{SET DateStyle = 'SQL, DMY';
			  SELECT now() - updated_at BETWEEN '-1 h' AND '1 h' FROM pm_item('d', 'days')
			  UNION ALL SELECT now() - updated_at BETWEEN '-1 h' AND '1 h' FROM pm_items('days')}),
		"t\nt",
		'and so do an item\'s times');
	is( front(
			q{SET DateStyle = 'SQL, DMY';
			  SELECT pm_get_many_as('{none, d}', date '2000-01-02', 'days') = '{2000-01-02, 2030-02-01}'}),
		't',
		'and a date in a batch');
	like(front_error(q{SELECT pm_pop_as('d', 0, 'days')}), qr/ERROR:  22P02/, 'a date is not popped as an integer');
	is(front(q{SET DateStyle = 'SQL, DMY'; SELECT pm_pop_as('d', NULL::date, 'days') = '2030-02-01'}),
		't', 'and is still there to be popped as a date');
	like(front_error(q{SELECT pm_set(NULL, 'x')}), qr/ERROR:  22004/, 'a server\'s SQLSTATE reaches the caller');
};

subtest 'sets in a select list' => sub {
	front(q{SELECT pm_set_many('{s1, s2, s3}', '{1, 2, 3}')});
	is( front(
			q{SELECT count(key), count(value), count(other), count(remaining), max(remaining)
			  FROM (SELECT (pm_items(prefix => 's')).key, (pm_item('s1')).value, pm_get('s2') AS other,
						(pm_rate_limit('limit', 10, '1 day')).remaining) s}),
		'3|1|3|1|9',
		'each gives its own rows, beside other calls');
	front('SELECT pm_clear()');
};

subtest 'batches' => sub {
	is(front("SELECT pm_set_many($keys, ARRAY(SELECT generate_series(1, 10000))), pm_count()"),
		'10000|10000', 'counts are summed');
	is(front("SELECT pm_get_many($keys) = ARRAY(SELECT generate_series(1, 10000)::text)"),
		't', 'values come back in order');
	is(front(q{SELECT pm_get_many('{k3, none, NULL, k1, k3}'), pm_get_many('{}')}),
		'{3,NULL,NULL,1,3}|{}', 'misses and repeats keep their places');
	is(front("SELECT pm_get_many_as($keys, 0) = ARRAY(SELECT generate_series(1, 10000))"), 't', 'and in their type');
	is( front(
			q{SELECT pm_get_many_as('{{k3, none}, {NULL, k1}}', -1), pm_get_many_as('{none, k2}', NULL::bigint),
				  pm_get_many_as('{}', 0), pm_get_many_as(NULL, 0)}),
		'{3,-1,-1,1}|{NULL,2}|{}|',
		'with the fallback for each miss');
	is( front(
			q{CREATE TYPE pair AS (n int, word text);
			  SELECT pm_set('p', (1, 'a b')::pair), (pm_get_many_as('{p}', NULL::pair))[1].word, (pm_pop_as('p', NULL::pair)).n}),
		't|a b|1',
		'also in a type that only the front has');
	is(front(q{SELECT pm_set_many('{x, y, x}', ARRAY[1, 2, 3]), pm_get('x'), pm_delete_many('{x, y, z}')}),
		'3|3|2', 'the last duplicate wins');
	like(front_error(q{SELECT pm_set_many('{x, y}', ARRAY[1])}), qr/ERROR:  2202E/, 'lengths must agree');
	like(front_error(q{SELECT pm_set_many('{w, x, y, z}', ARRAY[1, 2, 3, NULL])}),
		qr/ERROR:  22004/, 'a NULL value is refused');
	is(front('SELECT pm_count()'), 10000, 'and no server stored a part of those');
};

subtest 'keys spread evenly, by pm_hash' => sub {
	for my $server (@servers)
	{
		my $count = $server->safe_psql('postgres', 'SELECT pm_count()');
		cmp_ok(abs($count - 2500), '<', 125, $server->name . " holds a quarter, within 5%: $count");
	}
	is(front(q{SELECT count(*) FROM pm_items() WHERE origin = 'server' || pm_hash(key) % 4}),
		10000, 'each key is on the server that its hash names');
};

subtest 'counters stay exact' => sub {
	$front->pgbench(
		'--no-vacuum --client=4 --transactions=500',
		0, [qr{processed: 2000/2000}], [qr/^$/],
		'four clients increment',
		{ '082_counters' => "\\set n random(1, 20)\nSELECT pm_incr('counter' || :n);" });
	is(front(q{SELECT sum(value::int) FROM pm_items(prefix => 'counter')}), 2000, 'the sum');
};

subtest 'a stopped server' => sub {
	my $key = front("SELECT min(key) FROM unnest($keys) key WHERE pm_hash(key) % 4 = 3");
	my $others = "ARRAY(SELECT key FROM unnest($keys) key WHERE pm_hash(key) % 4 <> 3)";
	my $port = $servers[3]->port;

	$servers[3]->stop;
	like(front_error("SELECT pm_get('$key')"),
		qr/ERROR: .*pm_get.*connection to server .*$port.* failed/, 'its keys give an error that names it');
	like(front_error('SELECT pm_count()'), qr/connection to server .*$port.* failed/, 'so does a count');
	is(front("SELECT array_position(pm_get_many($others), NULL) IS NULL"), 't', 'the other keys are all there');
	$servers[3]->start;
	is(front("SELECT pm_has('$key'), pm_set('$key', 1)"), 'f|t', 'it comes back empty and takes writes');
};

subtest 'adding a server' => sub {
	route_to(0, 1, 2, 0, 1, 2, 0, 1);
	is(front("SELECT pm_clear() > 0, pm_set_many($keys, $keys), pm_count()"),
		't|10000|10000', 'a server with several partitions is counted once');

	route_to(0, 1, 2, 0, 1, 2, 3, 3);
	$servers[3]->safe_psql('postgres', 'SELECT pm_clear()');
	is( front(
			"SELECT bool_and((value IS NULL) = (pm_hash(key) % 8 >= 6))
			 FROM unnest($keys, pm_get_many($keys)) AS t (key, value)"),
		't',
		'only the keys of the partitions that it takes over miss');
};

done_testing();
