# Readers race writers on a small map that evicts all the time, and see only whole values of their key.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main');
my $transactions = $ENV{PARTMAP_FULL} ? 3000 : 60;

# A value is one unit repeated, and the unit names the key, the write and the number of repeats.
# Some values span pages.  Readers note how many they have checked.
sql($node, q{
	CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB', shards '2');
	CREATE UNLOGGED TABLE checked (hits bigint);
	CREATE FUNCTION any_key() RETURNS text RETURN (4000 * random() ^ 4)::int::text;
	CREATE FUNCTION value_for(key text, repeats int DEFAULT 1 + 900 * random() ^ 12) RETURNS text
		LANGUAGE plpgsql AS $$ BEGIN RETURN repeat(concat_ws(':', key, repeats, (random() * 1e6)::int, ';'), repeats); END $$;
	CREATE FUNCTION whole(key text, value text) RETURNS boolean STRICT LANGUAGE plpgsql AS $$
	DECLARE
		unit text := split_part(value, ';', 1) || ';';
	BEGIN
		ASSERT split_part(unit, ':', 1) = key, 'a value of another key';
		ASSERT value = repeat(unit, split_part(unit, ':', 2)::int), 'a torn value';
		RETURN true;
	END $$;
	CREATE VIEW some_keys AS SELECT any_key() AS key FROM generate_series(1, 200);
});
is(sqlstate($node, q{SELECT whole('1', value_for('2'))}), 'P0004', 'the check notices a value of another key');
is(sqlstate($node, q{SELECT whole('1', '1:2:5:;1:2:6:;')}), 'P0004', 'and a torn one');

pgbench(
	$node, 'no reader sees a torn or foreign value',
	"--client=16 --jobs=4 --protocol=prepared --transactions=$transactions",
	[ q{SELECT count(pm_set(key, value_for(key), map => 'm')) FROM some_keys;}, 4 ],
	[ q{SELECT pm_set_many(array_agg(key), array_agg(value_for(key)), '20 ms', 'm') FROM some_keys;}, 1 ],
	[ q{SELECT count(pm_touch(key, 'm')), count(whole(key, pm_pop(key, 'm'))) FROM some_keys;}, 1 ],
	[ q{INSERT INTO checked SELECT count(whole(key, pm_get(key, 'm'))) FROM some_keys, generate_series(1, 4);}, 4 ],
	[ q{INSERT INTO checked SELECT count(whole(key, value))
		FROM (SELECT array_agg(key) AS keys FROM some_keys) k, unnest(keys, pm_get_many(keys, 'm')) u (key, value);}, 2 ],
	[ q{INSERT INTO checked SELECT count(whole(key, value)) FROM pm_items('m', '1');}, 1 ]);

my ($hits, $evictions) = split /\|/,
  sql($node, q{SELECT (SELECT sum(hits) FROM checked), evictions FROM pm_stats WHERE map = 'm'::regclass});
note "$hits values checked, $evictions evictions";
cmp_ok($hits, '>', 500 * $transactions, 'many values were checked');
cmp_ok($evictions, '>', 100 * $transactions, 'while the map was evicting');
is(sql($node, q{SELECT pm_verify('m')}), 't', 'the map is sound');

done_testing();
