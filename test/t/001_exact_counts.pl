# Sixteen clients race on single keys, and every call counts exactly once.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main');
my $clients = '--client=16 --jobs=4 --protocol=prepared';

sql($node, q{
	CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (size '4MB');
	CREATE FOREIGN TABLE tally (key text, value bigint) SERVER partmap OPTIONS (size '8MB', evict 'false');
	CREATE UNLOGGED TABLE wins (round integer, winner integer);
});

# Neither the keys nor the maps' memory exist when the clients start.
pgbench($node, 'clients increment', "$clients --transactions=50", q{
	SELECT pm_incr('n'), pm_incr('n', 3, '1 hour', 'numbers'),
		pm_incr('seen ' || pm_incr('ticket', map => 'numbers'), map => 'tally')
	FROM generate_series(1, 50);
});
is(sql($node, q{SELECT pm_get('n'), pm_get('n', 'numbers')}), '40000|120000', 'the sums are exact');
is(sql($node, q{SELECT count(*), max(value) FROM pm_items('tally')}), '40000|1', 'no two calls got one number');

pgbench($node, 'clients ask a rate limit', "$clients --transactions=50", q{
	INSERT INTO wins SELECT remaining, :client_id FROM pm_rate_limit('limit', 100, '1 day') WHERE allowed;
});
is(sql($node, 'SELECT count(*), count(DISTINCT round), min(round), max(round) FROM wins; TRUNCATE wins'),
	'100|100|0|99', 'exactly 100 of 800 are allowed, and each is told what is left');

# All clients go through the same keys in the same order, so that they meet.
my %contests = (
	pm_cas => q{pm_cas(key, :client_id::int, version, map => 'numbers')},
	pm_add => q{pm_add('new ' || key, :client_id::int, map => 'numbers')},
	pm_pop => q{pm_pop(key, 'numbers') IS NOT NULL},
	pm_delete => q{pm_delete(key, 'numbers')});
for my $name (sort keys %contests)
{
	sql($node, q{
		TRUNCATE wins;
		DROP TABLE IF EXISTS prizes;
		SELECT pm_clear('numbers');
		SELECT count(pm_set(n::text, -1, map => 'numbers')) FROM generate_series(1, 5000) n;
		CREATE UNLOGGED TABLE prizes AS SELECT key, version FROM pm_items('numbers');
	});
	pgbench($node, "clients race with $name", "$clients --transactions=1",
		"INSERT INTO wins SELECT key::int, :client_id::int FROM prizes WHERE $contests{$name};");
	is(sql($node, 'SELECT count(*), count(DISTINCT round) FROM wins'), '5000|5000', "$name has one winner a key");

	my $prefix = { pm_cas => '', pm_add => 'new ' }->{$name} // next;
	is(sql($node, "SELECT count(*) FROM wins WHERE pm_get_as('$prefix' || round, -1, 'numbers') = winner"),
		5000, "the value is that of $name\'s winner");
}

# Each client reads, and writes back one more until its version is still the current one.
sql($node, q{
	SELECT pm_set('guarded', 0);
	CREATE FUNCTION add_one() RETURNS void LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT pm_cas(key, value::int + 1, version) FROM pm_item('guarded') LOOP
		END LOOP;
	END $$;
});
pgbench($node, 'clients loop on pm_cas', "$clients --transactions=20", 'SELECT add_one() FROM generate_series(1, 50);');
is(sql($node, q{SELECT pm_get('guarded'), pm_verify(), pm_verify('numbers')}), '16000|t|t', 'no update is lost');

done_testing();
