# Input past a limit is refused before it is unpacked.  Below the limits, memory grows in proportion.
use strict;
use warnings;
use PartmapTest;
use Time::HiRes qw(time);
use Test::More;

plan skip_all => 'needs /proc' unless backend_memory($$);

my $node = start_node('main');
my $huge = ($ENV{PARTMAP_FULL} ? 500 : 32) << 20;

sql($node, qq{
	CREATE FOREIGN TABLE documents (key text, value jsonb) SERVER partmap OPTIONS (size '1MB');
	CREATE DOMAIN filled AS text CHECK (VALUE ~ '^x');
	CREATE FOREIGN TABLE checked (key text, value filled) SERVER partmap OPTIONS (size '1MB');
	CREATE FOREIGN TABLE roomy (key text, value text) SERVER partmap OPTIONS (size '128MB', shards '2');
	CREATE UNLOGGED TABLE huge AS SELECT repeat('x', $huge) AS body;
	CREATE UNLOGGED TABLE huge_list AS SELECT ARRAY[body] AS list FROM huge;
	SELECT pm_set('k', 1, map => map) FROM unnest('{pm_default,documents,roomy}'::regclass[]) map;
});

# Runs SQL in a new backend.  Returns the SQLSTATE, the growth of its peak memory, and the seconds.
sub measure
{
	my ($sql) = @_;
	my $db = session($node);

	$db->query(q{SET jit = off; SELECT pm_count(), pm_count('documents'), pm_count('roomy')});
	my ($before, $start) = (backend_memory($db->pid, 'VmPeak'), time);
	my @result = ($db->sqlstate($sql), backend_memory($db->pid, 'VmPeak') - $before, time - $start);
	$db->quit;
	return @result;
}

cmp_ok((measure('SELECT md5(body) FROM huge'))[1], '>', 0.9 * $huge, 'unpacking shows in the peak');
for my $case (
	[ q{pm_set('k', body)}, '54000' ],
	[ q{pm_cas('k', body, 1)}, '54000' ],
	[ q{pm_set('k', body, map => 'documents')}, '54000' ],
	[ q{pm_add('k', body, map => 'checked')}, '54000' ],
	[ q{pm_set(body, 'v')}, '54000' ],
	[ q{pm_incr(body)}, '54000' ],
	[ q{pm_set('k', list)}, '54000' ],
	[ q{pm_set_many('{k}', list)}, '54000' ],
	[ q{pm_set_many(list, '{v}')}, '54000' ],
	[ q{pm_get(body), pm_delete(body), pm_items(prefix => body), pm_get_as('k', body)}, '00000' ])
{
	my ($call, $expected) = @$case;
	my ($state, $growth, $seconds) = measure("SELECT $call FROM huge, huge_list");

	is($state, $expected, "$call gives $expected");
	cmp_ok($growth, '<', 4 << 20, sprintf 'with %d kB more memory, in %.0f ms', $growth / 1024, $seconds * 1000);
}
is(sql($node, q{SELECT pm_get('k'), pm_count()}), '1|1', 'the map is as it was');

my $usual = $ENV{PARTMAP_FULL} ? 100_000 : 20_000;
sql($node, qq{
	CREATE UNLOGGED TABLE inputs (scale int, keys text[], numbers int[], body text);
	ALTER TABLE inputs ALTER keys SET STORAGE EXTERNAL, ALTER numbers SET STORAGE EXTERNAL;
	INSERT INTO inputs SELECT scale, array_agg('key ' || 1000000 + n), array_agg(n), repeat('0123456789', scale * $usual)
	FROM unnest('{1,10}'::int[]) scale, generate_series(1, scale * $usual) n GROUP BY scale;
});

# Each call, with the most bytes that it may take for each of its units.
for my $case (
	[ q{pm_set_many(keys, keys, map => 'roomy')}, 100 ],
	[ q{pm_set_many(keys, numbers, map => 'documents')}, 200 ],
	[ q{cardinality(pm_get_many(keys, 'roomy'))}, 80 ],
	[ q{(SELECT count(*) FROM (SELECT pm_items('roomy') LIMIT cardinality(numbers)) i)}, 8 ],
	[ q{pm_delete_many(keys, 'roomy')}, 40 ],
	[ q{pm_set('body' || scale, body, map => 'roomy')}, 25 ],
	[ q{length(pm_get('body' || scale, 'roomy'))}, 25 ])
{
	my ($call, $bytes) = @$case;

	for my $scale (1, 10)
	{
		my ($state, $growth, $seconds) = measure("SELECT $call FROM inputs WHERE scale = $scale");

		ok($state eq '00000' && $growth < $bytes * $scale * $usual + (2 << 20),
			sprintf '%s at %d times the usual size takes %d kB and %.0f ms', $call, $scale, $growth / 1024,
			$seconds * 1000);
	}
}

# Conversions keep nothing from one call to the next, not even after errors.
sql($node, q{
	CREATE TYPE pair AS (n integer, word filled);
	CREATE FOREIGN TABLE pairs (key text, value pair) SERVER partmap OPTIONS (size '1MB');
});
my ($state, $growth) = measure(q{
	DO $$
	BEGIN
		FOR n IN 1..10000 LOOP
			BEGIN
				PERFORM pm_set('k', ROW(n, 'x'), map => 'pairs'), pm_get('k', 'pairs'), pm_set('k', 'x', map => 'checked');
				PERFORM pm_set('k', ROW(n, 'y'), map => 'pairs') WHERE n % 2 = 0;
			EXCEPTION WHEN check_violation THEN
			END;
			IF n > 5000 THEN
				COMMIT;
			END IF;
		END LOOP;
	END $$});
is($state, '00000', 'rows and domains are converted 10,000 times');
cmp_ok($growth, '<', 8 << 20, 'in flat memory');

done_testing();
