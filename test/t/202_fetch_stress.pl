# The promise under stress: while writers commit and roll back, no reader gets a stale or an
# uncommitted value, and most reads are hits all the same.
#
# A row's committed value only grows, and every value that will be rolled back is negative.  A
# statement's snapshot precedes its calls, so pm_fetch() must give at least what the statement sees.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $rows = 200;
my $reads = $ENV{PARTMAP_FULL} ? 30_000_000 : 1_500_000;
my $node = start_node('fetch_stress');

sql(
	$node, qq{
	CREATE TABLE t (id integer PRIMARY KEY, v bigint) WITH (fillfactor = 10);
	INSERT INTO t SELECT n, 1 FROM generate_series(1, $rows) n;

	-- Some loads dawdle, so that commits overtake them even on one core.
	CREATE FUNCTION load(key text) RETURNS bigint STABLE LANGUAGE plpgsql AS \$\$
	DECLARE
		result bigint = (SELECT v FROM public.t WHERE id = key::integer);
	BEGIN
		IF random() < 0.05 THEN
			PERFORM pg_sleep(0.001);
		END IF;
		RETURN result;
	END\$\$;
	CREATE FOREIGN TABLE m (key text, value bigint)
		SERVER partmap OPTIONS (size '1MB', shards '4', loader 'public.load');
	CREATE TRIGGER forget AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{id}');

	CREATE TABLE bell ();
	CREATE TRIGGER forget_all AFTER DELETE ON bell EXECUTE FUNCTION pm_invalidate('m');
});

my $reader = q{
	SELECT pm_incr('reads', count(*)),
		pm_incr('stale', count(*) FILTER (WHERE fetched IS NULL OR fetched BETWEEN 0 AND v - 1)),
		pm_incr('uncommitted', count(*) FILTER (WHERE fetched < 0))
	FROM (SELECT v, pm_fetch_as(id::text, NULL::bigint, 'm') AS fetched FROM t) compared;
};

# Half of the writes go to a few rows, where they race each other too.
my $pick = "\\set id CASE WHEN random(0, 1) = 0 THEN random(1, 5) ELSE random(1, $rows) END\n";
my $own_change = q{
	SELECT pm_incr('own changes unseen', (pm_fetch_as(id::text, 0::bigint, 'm') <> v)::integer)
	FROM t WHERE id = :id;
};
my $raise = "UPDATE t SET v = v + 1 WHERE id = :id;\n";
my $spoil = "UPDATE t SET v = -v WHERE id = :id; $own_change";
my $resize = q{
	DO $$BEGIN
		EXECUTE format('ALTER FOREIGN TABLE m OPTIONS (SET shards %L)', 1 + pm_incr('resizes') % 7);
	END$$;
};

# One pgbench runs all, so that the mix does not depend on the machine's speed.  A half are readers.
my @scripts = (
	[ $reader, 1000 ],
	[ "$pick $raise", 540 ],
	[ "$pick BEGIN;\n$raise $own_change COMMIT;", 150 ],
	[ "$pick BEGIN;\n$spoil ROLLBACK;", 150 ],
	[ "$pick BEGIN;\n$raise SAVEPOINT s;\n$spoil ROLLBACK TO s;\nCOMMIT;", 150 ],
	[ "$pick BEGIN;\nDELETE FROM bell;\n$raise COMMIT;", 5 ],
	[ $resize, 5 ]);

sub counter
{
	my ($name) = @_;

	return sql($node, "SELECT pm_get_as('$name', 0::bigint)");
}

pgbench($node, 'readers, writers and resizes race',
	'--client=8 --jobs=2 --protocol=prepared --transactions=' . 2 * $reads / $rows / 8, @scripts);

my ($hits, $misses) = split /\|/, sql($node, q{SELECT hits, misses FROM pm_stats WHERE map = 'm'::regclass});
my $commits = sql($node, 'SELECT sum(v - 1) FROM t');

note join ', ', (map { "$_: " . counter($_) } qw(reads stale uncommitted resizes)),
  "commits: $commits", "hits: $hits", "misses: $misses";
cmp_ok(counter('reads'), '>=', 1_000_000, 'there were a million reads');
cmp_ok($commits, '>=', 1000, 'and many commits');
is(counter($_), 0, "$_: none") for 'stale', 'uncommitted', 'own changes unseen';
cmp_ok($hits, '>', 9 * $misses, 'nine reads in ten were hits');

is(sql($node, q{SELECT count(*) FROM t WHERE pm_fetch_as(id::text, 0::bigint, 'm') <> v}),
	0, 'at rest the map agrees with the table');
sql($node, q{SELECT pm_reset_stats('m'); SELECT count(pm_fetch(id::text, 'm')) FROM t});
is(sql($node, q{SELECT hits, misses FROM pm_stats WHERE map = 'm'::regclass}), "$rows|0", 'and no key is left marked');
is(sql($node, q{SELECT pm_verify('m')}), 't', 'the map is sound');

done_testing();
