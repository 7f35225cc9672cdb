# Eight clients use a map while its size, shards and partitioner change again and again.  They do the
# same to a witness, a map that is never resized, and fail as soon as the two differ.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $least_resizes = $ENV{PARTMAP_FULL} ? 500 : 12;
my $node = start_node('main');
my $admin = session($node);

$admin->query(<<'SQL');
CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '16MB', shards '8', partitioner 'xxh3');
CREATE FOREIGN TABLE witness (key text, value text) SERVER partmap OPTIONS (size '32MB', evict 'false');
SELECT count(pm_set('stable' || i, i, map => map))
FROM generate_series(1, 20000) i, unnest('{m,witness}'::regclass[]) map;

-- Ten increments of shared counters, and ten changes and a batch on keys that are the client's own.
CREATE FUNCTION work(client integer, may_evict boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
	counter text;
	key text;
	found text;
	expected text;
	value text;
	keys text[];
	vals text[];
BEGIN
	FOR i IN 1..10 LOOP
		counter = 'counter' || floor(random() * 500);
		PERFORM pm_incr(counter, map => 'm'), pm_incr(counter, map => 'witness');

		key = format('own%s/%s', client, floor(random() * 300));
		found = pm_get(key, 'm');
		expected = pm_get(key, 'witness');
		IF found IS DISTINCT FROM expected AND NOT (may_evict AND found IS NULL) THEN
			RAISE 'key % has "%", not "%"', key, left(found, 20), left(expected, 20);
		END IF;
		IF random() < 0.4 THEN
			PERFORM pm_delete(key, 'm'), pm_delete(key, 'witness');
		ELSE
			value = repeat(random()::text, (random() ^ 8 * 300)::integer);
			PERFORM pm_set(key, value, map => 'm'), pm_set(key, value, map => 'witness');
		END IF;
		IF i = 10 THEN
			keys = ARRAY(SELECT format('own%s/%s', client, floor(random() * 300)) FROM generate_series(1, 20));
			vals = ARRAY(SELECT random()::text FROM generate_series(1, 20));
			PERFORM pm_set_many(keys, vals, map => 'm'), pm_set_many(keys, vals, map => 'witness');
		END IF;
	END LOOP;
END$$;
SQL

my $listing = <<'SQL';
SELECT 1 / (count(*) = 20000 AND count(DISTINCT key) = 20000)::int FROM pm_items('m', 'stable');
SQL

sub resize
{
	my ($megabytes, $shards, $partitioner) = @_;
	my $shape = "SELECT size_bytes >> 20, shards FROM pm_stats WHERE map = 'm'::regclass";

	$admin->query("ALTER FOREIGN TABLE m OPTIONS
		(SET size '${megabytes}MB', SET shards '$shards', SET partitioner '$partitioner')");

	# Gives the clients a start, so that most often one of them does the moving.
	$admin->query('SELECT pg_sleep(0.005)');
	poll("the map has ${megabytes}MB and $shards shards", sub { $admin->query($shape) eq "$megabytes|$shards" });
	return;
}

# Goes round the shapes until enough resizes have run under load, and returns the calls of work().
sub resize_under_load
{
	my ($may_evict, @shapes) = @_;
	my ($resizes, $calls) = (0, 0);

	while ($resizes < $least_resizes)
	{
		my $clients = pgbench_start($node, '--client=8 --time=2', "SELECT work(:client_id, $may_evict);");
		my $lister = $may_evict eq 'false' && pgbench_start($node, '--time=2', $listing);

		while ($clients->{process}->pumpable)
		{
			resize(@{ $shapes[ $resizes++ % @shapes ] });
			$clients->{process}->pump_nb;
		}
		$calls += pgbench_finish($clients, 'no client meets an old value or a deleted key');
		pgbench_finish($lister, 'each listing has each stable key once') if $lister;
	}
	note "$resizes resizes during $calls calls";
	return $calls;
}

my $calls = resize_under_load('false',
	[ 8, 1, 'xxh3' ], [ 24, 37, 'crc32' ], [ 24, 5, 'sha1' ], [ 12, 32, 'xxh3' ], [ 9, 2, 'fnv1a' ]);

is($admin->query("SELECT sum(value::bigint) FROM pm_items('m', 'counter')"), 10 * $calls, 'the counters are exact');
is( $admin->query(
		"SELECT count(*) FROM pm_items('m') m FULL JOIN pm_items('witness') w USING (key)
		WHERE m.value IS DISTINCT FROM w.value"),
	0,
	'the map holds what the witness holds');

my $statistics = 'SELECT items, hits, misses, writes, deletes, evictions, expirations FROM pm_stats';
is( $admin->query("$statistics WHERE map = 'm'::regclass"),
	$admin->query("$statistics WHERE map = 'witness'::regclass"),
	'and has the same statistics');

resize_under_load('true', [ 1, 1, 'xxh3' ], [ 8, 7, 'xxh64' ], [ 2, 16, 'crc32' ], [ 1, 3, 'xxh3' ]);

is( $admin->query(
		"SELECT count(*) FROM pm_items('m', 'own') WHERE value IS DISTINCT FROM pm_get(key, 'witness')"),
	0,
	'a map that has to evict keeps no old value and no deleted key');
is($admin->query("SELECT evictions > 0, pm_verify(map) FROM pm_stats WHERE map = 'm'::regclass"),
	't|t', 'it did evict, and is intact');

wait_until($node, "SELECT count(*) = 1 FROM pm_memory WHERE relid = 'm'::regclass");
pass('one segment is left');

$admin->quit;
done_testing();
