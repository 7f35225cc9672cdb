# A statement on a map streams: its memory is flat, it can be cut short, and it holds up nobody.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $items = $ENV{PARTMAP_FULL} ? 4_000_000 : 200_000;
my $size = $ENV{PARTMAP_FULL} ? '768MB' : '64MB';
my $node = start_node('streaming', 'jit = off');
my $file = $node->basedir . '/items';

sql($node, <<"SQL");
CREATE FOREIGN TABLE big (key text, value text, ttl interval, size integer) SERVER partmap OPTIONS (size '$size');
CREATE SEQUENCE seen;

-- Fails if this backend's memory contexts have more bytes than this.
CREATE FUNCTION within(budget bigint) RETURNS boolean LANGUAGE plpgsql AS \$\$
DECLARE
	used bigint := (SELECT sum(total_bytes) FROM pg_backend_memory_contexts);
BEGIN
	ASSERT used < budget, format('the backend uses %s bytes', used);
	RETURN true;
END \$\$;
SQL
sql($node, "COPY (SELECT i, repeat('x', 64) FROM generate_series(1, $items) i) TO '$file'");

# Eight bytes left behind for each item would break this budget.  Every 10,000th item checks it.
my $session = session($node);
$session->query("SELECT within(1e9::bigint), pm_set('1', '', map => 'big')");
my $budget = $session->query('SELECT sum(total_bytes) FROM pg_backend_memory_contexts') + 1_200_000;
my $flat = "(key NOT LIKE '%0000' OR within($budget))";

sub is_flat
{
	my ($name, $sql) = @_;

	is($session->query("$sql;\n\\echo :ROW_COUNT"), $items, "$name takes each item once, in flat memory");
	return;
}

is_flat('COPY', "COPY big (key, value) FROM '$file' WHERE $flat");
is_flat('INSERT',
	"INSERT INTO big SELECT key, repeat('y', 64), '1 hour' FROM (SELECT generate_series(1, $items)::text) s(key) WHERE $flat");
is($session->query("SELECT count(big.*) FROM big WHERE $flat"), $items, 'a scan takes flat memory');
is( $session->query(<<"SQL"), $items, 'so do the lookups of a join');
SELECT count(value) FROM (SELECT generate_series(1, $items)::text) s(k),
	LATERAL (SELECT value FROM big WHERE key IN (k, k || '-') AND $flat OFFSET 0) found
SQL
is_flat('UPDATE', "UPDATE big SET value = upper(value), ttl = '2 hours' WHERE $flat");

is($session->query(<<'SQL'), "3\n3", 'LIMIT ends a scan');
SELECT count(*) FROM (SELECT FROM big WHERE nextval('seen') > 0 LIMIT 3) first;
SELECT currval('seen')
SQL

# Were the array also searched for each of its elements, this would not end.
is($session->query("SELECT count(*) FROM big WHERE key = ANY (ARRAY(SELECT generate_series(-9, $items)::text))"),
	$items, 'an array can name every key');

# The subquery would scan the whole map once for each item.
$session->start('SELECT count(*) FROM big a WHERE (SELECT count(*) FROM big b WHERE b.size < a.size) > 0');
wait_until($node, "SELECT state = 'active' AND query ~ 'a.size' FROM pg_stat_activity WHERE pid = " . $session->pid);
sql($node, 'SELECT pg_cancel_backend(' . $session->pid . ')');
$session->finish;
is($session->state, '57014', 'a scan can be cancelled');

is_flat('DELETE', "DELETE FROM big WHERE $flat");
is(sql($node, "SELECT pm_count('big'), pm_verify('big')"), '0|t', 'the map is empty and whole');

$session->quit;
done_testing();
