# Full maps of every kind and history lose nothing at a restart or when they grow, and a sliding map
# that shrinks loses only its idlest items.  test/unit/test_full.c tries many more histories.
use strict;
use warnings;

use PartmapTest;
use Test::More;

my $node = start_node('full');

sql($node, q{
	-- Writes values of "shortest" to "longest" bytes until some have been refused or have evicted.
	CREATE FUNCTION fill(m regclass, prefix text, shortest integer, longest integer) RETURNS void AS $$
	DECLARE
		evicted bigint := (SELECT sum(evictions) FROM pm_shard_stats(m));
		step integer := 1 + 20000 / (longest + 50);
	BEGIN
		FOR batch IN 0 .. 1000000 LOOP
			PERFORM pm_set(prefix || batch || '.' || i, repeat('v', shortest + (random() * (longest - shortest))::integer),
				CASE WHEN i % 3 = 0 THEN interval '1 day' END, m)
			FROM generate_series(1, step) i;
			EXIT WHEN (SELECT sum(evictions) FROM pm_shard_stats(m)) > evicted + step;
		END LOOP;
	EXCEPTION WHEN out_of_memory THEN
	END $$ LANGUAGE plpgsql});

my %kinds = (
	refusing => q{evict 'false'},
	evicting => q{evict 'true'},
	volatile => q{evict 'volatile'},
	sliding => q{sliding 'true', ttl '1 day'},
	later_sliding => q{evict 'false', ttl '1 day'});
my %histories = (small => [1000, 1000, 10, 10], mixed => [0, 100, 0, 3000], large => [10, 200, 20_000, 90_000]);
my @maps;

for my $kind (sort keys %kinds)
{
	for my $history (sort keys %histories)
	{
		my $map = "${kind}_$history";
		my @lengths = @{ $histories{$history} };

		push @maps, $map;
		sql($node, qq{
			SELECT setseed(1.0 / @{[scalar @maps]});
			CREATE FOREIGN TABLE $map (key text, value text, version bigint) SERVER partmap
				OPTIONS (size '4090kB', save 'true', $kinds{$kind});
			SELECT fill('$map', 'a', $lengths[0], $lengths[1]);
			DELETE FROM $map WHERE random() < 0.5;
			UPDATE $map SET value = left(value, 7) WHERE random() < 0.1;
			SELECT fill('$map', 'b', $lengths[2], $lengths[3])});
		sql($node, qq{ALTER FOREIGN TABLE $map OPTIONS (ADD sliding 'true')}) if $kind eq 'later_sliding';
	}
}

# contents(): a line for each map.
sub contents
{
	return sql($node, join(' UNION ALL ',
		map { qq{SELECT '$_', count(*), sum(hashtext(key || value || version)) FROM $_} } @maps) . ' ORDER BY 1');
}

# resize(SIZE, MAP, ...): returns the warnings.
sub resize
{
	my ($size, @resized) = @_;
	my (undef, undef, $warnings) = $node->psql('postgres', join '',
		map { qq{ALTER FOREIGN TABLE $_ OPTIONS (SET size '$size'); SELECT count(*) FROM pm_shard_stats('$_');} } @resized);

	return $warnings;
}

my $held = contents();

$node->restart;
is(contents(), $held, 'a restart loses nothing');

# By default this size has two shards instead of one, and they fill unevenly.
resize('4100kB', @maps);
is(contents(), $held, 'nor does growing by a hair, whether or not that is declined');
is(resize('4300kB', @maps), '', 'growing by a twentieth is never declined');
is(sql($node, q{SELECT DISTINCT size_bytes >> 10 FROM pm_stats WHERE map <> 'pm_default'::regclass}), 4300, 'and is done');
is(contents(), $held, 'and loses nothing');

sql($node, join '', map { qq{SELECT fill('$_', 'c', 0, 2000);} } @maps);
$held = contents();
$node->restart;
is(contents(), $held, 'nor does a restart with the shards that they then have');

sql($node, join '', map { qq{ALTER FOREIGN TABLE $_ OPTIONS (SET size '4500kB');} } @maps);
$node->restart;
is(contents(), $held, 'nor a restart into a larger size');
is(sql($node, q{SELECT bool_and(pm_verify(map)) FROM pm_stats}), 't', 'all are sound');
is(contents(), $held, 'and whole, now that every resize is done');

sql($node, q{
	CREATE FOREIGN TABLE wide (key text, value text) SERVER partmap OPTIONS (size '3MB');
	SELECT pm_set('k', repeat('v', 1400000), map => 'wide')});
is(resize('4MB', 'wide'), '', 'a map grows to a size whose default shards are too small for a value');
is(sql($node, q{SELECT size_bytes >> 20, shards, length(pm_get('k', 'wide')) FROM pm_stats WHERE map = 'wide'::regclass}),
	'4|1|1400000', 'and keeps its shards and the value');

for my $restart (0, 1)
{
	sql($node, q{
		CREATE FOREIGN TABLE logins (key text, value text) SERVER partmap
			OPTIONS (size '16MB', sliding 'true', ttl '1 day', save 'true');
		SELECT count(pm_set(i::text, repeat('v', 100), map => 'logins')) FROM generate_series(1, 60000) i});

	# A saved file has the time of the last use in whole seconds.
	sql($node, q{
		SELECT pg_sleep(1.05);
		SELECT count(pm_get(i::text, 'logins')) FROM generate_series(3, 60000, 3) i;
		ALTER FOREIGN TABLE logins OPTIONS (SET size '4MB')});
	$node->restart if $restart;
	is(sql($node, q{SELECT size_bytes >> 20, items BETWEEN 23500 AND 27000 FROM pm_stats WHERE map = 'logins'::regclass}),
		'4|t', 'a sliding map that shrinks' . ($restart ? ' at a restart' : '') . ' ends up full');
	is(sql($node, q{SELECT count(*) FROM logins WHERE key::integer % 3 = 0 AND key::integer > 6000}),
		18000, 'and has all of the most recently used');
	sql($node, 'DROP FOREIGN TABLE logins');
}

# The rule of the manual: a tenth and a fifth more than the data, and a shard for each 500 items.
for my $bytes (100_000, 500_000)
{
	my $count = int((64 << 20) / 1.1 / 1.2 / $bytes);
	my $fill = qq{SELECT count(pm_set(i::text, repeat('v', $bytes), map => 'large')) FROM generate_series(1, $count) i};

	sql($node, q{CREATE FOREIGN TABLE large (key text, value text) SERVER partmap OPTIONS (size '64MB', evict 'false')});
	like(($node->psql('postgres', $fill =~ s/$count\)/2 * $count)/r))[2], qr/Set the map's "shards" option to 1,/,
		"a map that is full of values of $bytes bytes says what to do");
	sql($node, q{SELECT pm_clear('large'); ALTER FOREIGN TABLE large OPTIONS (ADD shards '1')});
	is(sql($node, $fill), $count, 'and then holds what the rule promises');
	sql($node, 'DROP FOREIGN TABLE large');
}

done_testing();
