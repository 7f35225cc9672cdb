# Statements on a map beside other connections.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $rounds = $ENV{PARTMAP_FULL} ? 20_000 : 1_000;
my $node = start_node('concurrency');

sql($node, <<'SQL');
CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (size '16MB', shards '1');
INSERT INTO numbers SELECT i, i FROM generate_series(1, 5000) i;

CREATE FUNCTION add_one(counter text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	LOOP
		BEGIN
			UPDATE numbers SET value = value + 1 WHERE key = counter;
			RETURN;
		EXCEPTION WHEN object_in_use THEN
		END;
	END LOOP;
END $$;
SQL

my $idle = session($node);
my $first = $idle->query(<<'SQL');
BEGIN;
UPDATE numbers SET value = value WHERE key = '1';
DECLARE listing CURSOR FOR SELECT key FROM numbers FOR UPDATE;
FETCH 2500 listing
SQL
is(sql($node, <<'SQL'), '55000', 'an open cursor and an open UPDATE hold up no writer');
UPDATE numbers SET value = -value;
INSERT INTO numbers SELECT 'new' || i, i FROM generate_series(1, 50000) i;
SELECT count(*) FROM numbers
SQL
my $rest = $idle->query('FETCH ALL listing; COMMIT');
is_deeply(
	[ sort { $a <=> $b } grep { /^\d/ } split /\n/, "$first\n$rest" ],
	[ 1 .. 5000 ],
	'the cursor gives each key that stayed exactly once');
$idle->quit;

sql($node, "INSERT INTO numbers VALUES ('counter', 0)");
my $added = pgbench($node, 'UPDATEs race each other and pm_incr()', "--client=8 --jobs=2 --transactions=$rounds",
	"SELECT add_one('counter') FROM generate_series(1, 5)",
	"SELECT pm_incr('counter', map => 'numbers') FROM generate_series(1, 5)");
is(sql($node, "SELECT value FROM numbers WHERE key = 'counter'"), 5 * $added, 'no update is lost');

# Each number is taken by the one DELETE that returns it.
my $tickets = 8 * $rounds / 2;
sql($node, <<"SQL");
CREATE FOREIGN TABLE tickets (key text, value bigint) SERVER partmap OPTIONS (size '32MB', evict 'false');
INSERT INTO tickets SELECT i, i FROM generate_series(1, $tickets) i;
SQL
pgbench($node, 'DELETEs race for the first item', "--client=8 --jobs=2 --transactions=$rounds", <<'SQL');
WITH taken AS (DELETE FROM tickets WHERE key = (SELECT key FROM tickets LIMIT 1) RETURNING value)
SELECT pm_incr('sum', value) FROM taken
SQL
is( sql($node, "SELECT pm_get('sum')::bigint + coalesce(sum(value), 0) FROM tickets"),
	$tickets * ($tickets + 1) / 2,
	'no item is returned twice or lost');

is(sql($node, "SELECT pm_verify('numbers') AND pm_verify('tickets')"), 't', 'the maps are whole');
done_testing();
