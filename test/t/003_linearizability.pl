# Many backends race on a few keys of a tiny map, and every key's history must be linearizable.
use strict;
use warnings;
use Linearizable;
use List::Util qw(sum0);
use PartmapFaults;
use PartmapTest;
use Test::More;

my $clients = 12;
my $rounds = $ENV{PARTMAP_FULL} ? 300 : 20;
my @fields = qw(name start end result value version);

sub parse
{
	my %call;

	@call{@fields} = split /\|/, $_[0], -1;
	return \%call;
}

# The checker itself, on calls written as above.
for my $case (
	[ 1, 'a read during a write sees either value', 'set|1|2|true|7', 'set|3|8|true|9', 'get|4|5|7', 'get|6|7|9' ],
	[ 0, 'a read that goes back', 'set|1|2|true|7', 'set|3|8|true|9', 'get|4|5|9', 'get|6|7|7' ],
	[ 0, 'a stale read', 'set|1|2|true|7', 'set|3|4|true|9', 'get|5|6|7' ],
	[ 0, 'a read from the future', 'get|1|2|7', 'set|3|4|true|7' ],
	[ 0, 'a lost write', 'set|1|2|true|7', 'get|3|4|' ],
	[ 0, 'a lost increment', 'incr|1|3|1', 'incr|2|4|1' ],
	[ 0, 'two winners of add', 'add|1|3|true|7', 'add|2|4|true|9' ],
	[ 0, 'two winners of pop', 'set|1|2|true|7', 'pop|3|5|7', 'pop|4|6|7' ],
	[ 0, 'two winners of cas', 'set|1|2|true|7', 'item|3|4|7||50', 'cas|5|7|true|8|50', 'cas|6|8|true|9|50' ],
	[ 0, 'a cas that fails without cause', 'set|1|2|true|7', 'item|3|4|7||50', 'cas|5|6|false|8|50' ],
	[ 0, 'a version that recurs', 'set|1|2|true|7', 'item|3|4|7||50', 'set|5|6|true|9', 'item|7|8|9||50' ],
	[ 0, 'an item that outlives a clear', 'set|1|2|true|7', 'clear|3|4|', 'get|5|6|7' ])
{
	my ($good, $name, @calls) = @$case;

	is(first_violation([ map { parse($_) } @calls ], 0) ? 0 : 1, $good,
		'the checker ' . ($good ? 'accepts ' : 'rejects ') . $name);
}
ok(first_violation([ map { parse($_) } 'set|1|2|true|7', 'get|3|4|', 'get|5|6|7' ], 1),
	'the checker rejects an evicted item that comes back');

my $node = start_node('linearizability', 'autovacuum = off');

# A sequence is the clock.  Every value is written once.  Keys 0 to 2 hold padded numbers, and keys
# 3 to 5 hold up to 5kB, which are recorded by their digest.
sql(
	$node, q{
	CREATE UNLOGGED SEQUENCE clock;
	CREATE UNLOGGED TABLE history (key text, name text, start bigint, "end" bigint, result text, value text, version bigint);
	CREATE FUNCTION digest(v text) RETURNS text RETURN CASE WHEN length(v) <= 64 THEN trim(v) ELSE md5(v) END;

	CREATE FUNCTION race(calls integer) RETURNS void LANGUAGE plpgsql AS $$
	DECLARE
		h history;
		log history[];
		v text;
		versions bigint[] := array_fill(0, '{6}', '{0}');
		k integer;
	BEGIN
		FOR i IN 1 .. calls LOOP
			k := floor(random() * 6);
			h.key := k;
			h.name := ('{set,set,add,cas,cas,item,item,get,get,get,pop,incr,incr}'::text[])
				[1 + floor(random() * CASE WHEN k < 3 THEN 13 ELSE 11 END)];
			v := nextval('clock') * 1000000;
			v := CASE WHEN k < 3 THEN rpad(v, 20 + floor(random() * 40)::int)
				ELSE repeat(v || ' ', 10 + floor(random() ^ 3 * 350)::int) END;
			h.value := digest(v);
			h.version := versions[k];
			h.start := nextval('clock');
			CASE h.name
				WHEN 'set' THEN v := pm_set(h.key, v, map => 'm');
				WHEN 'add' THEN v := pm_add(h.key, v, map => 'm');
				WHEN 'cas' THEN v := pm_cas(h.key, v, h.version, map => 'm');
				WHEN 'incr' THEN v := pm_incr(h.key, map => 'm');
				WHEN 'pop' THEN v := pm_pop(h.key, 'm');
				WHEN 'get' THEN v := pm_get(h.key, 'm');
				WHEN 'item' THEN SELECT value, version INTO v, h.version FROM pm_item(h.key, 'm');
			END CASE;
			h."end" := nextval('clock');
			h.result := digest(v);
			versions[k] := coalesce(h.version, versions[k]);
			log[i] := h;
		END LOOP;
		INSERT INTO history SELECT * FROM unnest(log);
	END $$;

	CREATE FUNCTION clear() RETURNS void LANGUAGE plpgsql AS $$
	DECLARE
		start bigint := nextval('clock');
		stop bigint;
	BEGIN
		PERFORM pm_clear('m');
		stop := nextval('clock');
		INSERT INTO history SELECT k, 'clear', start, stop FROM generate_series(0, 5) k;
	END $$});

my $race = [ 'SELECT race(100)', 10 ];
my $clear = [ 'SELECT clear()', 2 ];
my $resize = [
	q{\set size random(1, 3)
	  \set shards random(1, 4)
	  ALTER FOREIGN TABLE m OPTIONS (SET size ':size MB', SET shards ':shards')}, 3 ];

sub churn
{
	my ($keys, $bytes) = @_;

	return [ qq{SELECT count(pm_set('other' || floor(random() * $keys),
					repeat(repeat('x', 50), (random() * $bytes / 50)::int), map => 'm'))
				FROM generate_series(1, 1000)}, 3 ];
}

# Runs the scripts on a new map, and returns each key's history.
sub record
{
	my ($name, $shards, @scripts) = @_;
	my %histories;

	sql($node, 'TRUNCATE history; DROP FOREIGN TABLE IF EXISTS m;' . create_map('m', size => '1MB', shards => $shards));
	pgbench($node, "$name: the clients ran", "-c $clients -j 2 -t $rounds", @scripts);
	for (split /\n/, sql($node, 'TABLE history'))
	{
		my ($key, $call) = split /\|/, $_, 2;

		push @{ $histories{$key} }, parse($call);
	}
	return map { $histories{$_} } 0 .. 5;
}

sub overlapping
{
	my ($calls) = @_;
	my ($busy_until, $count) = (0, 0);

	for my $call (sort { $a->{start} <=> $b->{start} } @$calls)
	{
		$count++ if $call->{start} < $busy_until;
		$busy_until = $call->{end} if $call->{end} > $busy_until;
	}
	return $count;
}

sub check
{
	my ($name, $evicts, @histories) = @_;

	note sprintf '%s: %d calls, %d begun during another on their key', $name,
	  sum0(map { scalar @$_ } @histories), sum0(map { overlapping($_) } @histories);
	is_deeply([ map { first_violation($_, $evicts) } @histories ], [], "$name: every key is linearizable")
	  or diag explain map { first_violation($_, $evicts) } @histories;
	is(sql($node, q{SELECT pm_verify('m'), evictions > 0 FROM pm_stats WHERE map = 'm'::regclass}),
		$evicts ? 't|t' : 't|f', "$name: the map is sound, and evicted only if it was meant to");
	return;
}

my @histories = record('compaction', 1, $race, churn(400, 1000));
check('compaction', 0, @histories);

my @reads = grep { $_->{name} eq 'get' && $_->{result} ne '' } sort { $a->{start} <=> $b->{start} } @{ $histories[3] };
$reads[-1]{result} = $reads[0]{result};
is(first_violation($histories[3], 1), $reads[-1], 'one stale read put into a real history is found');

check('resize', 0, record('resize', 1, $race, $resize, churn(2000, 100)));
check('clear and resize', 0, record('clear and resize', 1, $race, $clear, $resize, churn(2000, 100)));

@histories = record('eviction', 32, $race, churn(300, 12000));
check('eviction', 1, @histories);
ok((grep { first_violation($_, 0) } @histories), 'eviction did reach the raced keys');

check('all at once', 1, record('all at once', 1, $race, $clear, $resize, churn(1000, 12000)));

done_testing();
