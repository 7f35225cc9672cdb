# Cached functions beside the plain ones, in one statement, while others write, roll back, prepare
# transactions and run DDL.  With PARTMAP_FULL=1 there are 100 million reads.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $wanted = $ENV{PARTMAP_FULL} ? 100_000_000 : 200_000;
my $customers = 60;

# In a statement, each plain result is compared with so many cached ones, read at different moments.
my $repeats = $ENV{PARTMAP_FULL} ? 8 : 2;

my $node = start_node('stress', 'max_prepared_transactions = 10', 'deadlock_timeout = 20ms',
	'autovacuum_naptime = 1s', 'enable_bitmapscan = off', 'jit = off');

my $balance = <<'SQL';
CREATE OR REPLACE FUNCTION balance(who integer) RETURNS bigint STABLE LANGUAGE sql
	AS 'SELECT cents FROM accounts WHERE id = who';
SQL

sql($node, <<"SQL");
CREATE TABLE accounts (id integer PRIMARY KEY, region integer, cents bigint);
CREATE TABLE regions (id integer PRIMARY KEY, rate integer);
CREATE TABLE orders (customer integer, cents integer) PARTITION BY RANGE (customer);
CREATE TABLE orders_low PARTITION OF orders FOR VALUES FROM (MINVALUE) TO (20);
CREATE TABLE orders_high PARTITION OF orders FOR VALUES FROM (20) TO (MAXVALUE);
CREATE INDEX ON orders (customer);
INSERT INTO accounts SELECT n, n % 2, 0 FROM generate_series(1, $customers) n;
INSERT INTO regions VALUES (0, 1), (1, 2);
INSERT INTO orders SELECT n, n FROM generate_series(1, $customers) n;

$balance
CREATE FUNCTION spent(who integer) RETURNS bigint STABLE
	RETURN (SELECT sum(o.cents::bigint * r.rate) FROM accounts a JOIN orders o ON o.customer = a.id
			JOIN regions r ON r.id = a.region WHERE a.id = who);
CREATE FUNCTION amounts(who integer) RETURNS SETOF integer STABLE LANGUAGE sql
	AS 'SELECT cents FROM orders WHERE customer = who ORDER BY cents';
SELECT pm_memoize(f, size => '2MB')
FROM unnest('{balance(integer), spent(integer), amounts(integer)}'::regprocedure[]) f;

CREATE FUNCTION same(cached anyelement, plain anyelement, who integer) RETURNS boolean
IMMUTABLE LANGUAGE plpgsql AS \$\$
BEGIN
	RAISE 'customer % has %, but % when cached', who, plain, cached;
END\$\$;
SQL

# The statement that compares an expression of "who" for a run of customers.
sub compare
{
	my ($plain, $count) = @_;
	my $cached = $plain =~ s/(\w+)\(who\)/$1_cached(who)/r;

	return <<"SQL";
\\set first random(1, $customers - $count + 1)
WITH plain AS MATERIALIZED (SELECT who, $plain AS value FROM generate_series(:first, :first + $count - 1) who)
SELECT count(same(cached, value, who))
FROM (SELECT who, value, $cached AS cached
	  FROM (SELECT * FROM generate_series(1, $repeats), plain OFFSET 0) again OFFSET 0) pairs
WHERE cached IS DISTINCT FROM value;
SQL
}

my $cheap = compare('balance(who)', $customers);
my $joined = compare('spent(who)', 6);
my $sets = compare('ARRAY(SELECT amounts(who))', 6);
my $pick = "\\set who random(1, $customers)\n\\set other random(1, $customers)\n\\set commit random(0, 2)\n";
my $pay = 'UPDATE accounts SET cents = cents + 1 WHERE id = :who;';
my $order = 'INSERT INTO orders VALUES (:who, :other);';
my $pause = "\n\\sleep 1 ms\n";

sub transaction
{
	my ($body) = @_;

	return "${pick}BEGIN;\n$body\n\\if :commit\nCOMMIT;\n\\else\nROLLBACK;\n\\endif\n";
}

sub migration
{
	my ($body) = @_;

	return transaction("SELECT pg_advisory_xact_lock(1);\n$body");
}

my @scripts = (
	[ $cheap, 400 ],
	[ "$joined$sets", 60 ],
	[ "BEGIN ISOLATION LEVEL REPEATABLE READ;\nSELECT 1;$pause$cheap$pause$joined${cheap}COMMIT;", 60 ],
	[ transaction("$order\n$cheap" . compare('spent(who)', 1)), 30 ],
	[ transaction("$pay$pause"), 150 ],
	[ transaction("$order${pause}DELETE FROM orders WHERE customer = :other AND cents % 2 = 0;"), 60 ],
	[ transaction("UPDATE orders SET customer = :other WHERE customer = :who AND cents % 3 = 0;"), 30 ],
	[ transaction("DELETE FROM orders WHERE customer = :who;"), 40 ],
	[ transaction("SAVEPOINT s;\n$pay${pause}ROLLBACK TO s;\n$cheap$order\nRELEASE s;"), 30 ],
	[
		"${pick}BEGIN;\n$pay\n$order\nPREPARE TRANSACTION 'client :client_id';$pause"
		  . "\\if :commit\nCOMMIT PREPARED 'client :client_id';\n\\else\nROLLBACK PREPARED 'client :client_id';\n\\endif\n",
		40
	],
	[ transaction('UPDATE regions SET rate = :other WHERE id = :who % 2;'), 5 ],
	[ migration('TRUNCATE orders_low; INSERT INTO orders SELECT n, :who FROM generate_series(1, 19) n;'), 2 ],
	[ migration('ALTER TABLE accounts ALTER cents TYPE bigint USING cents + 1;'), 2 ],
	[ migration("ALTER TABLE accounts DISABLE TRIGGER ALL;\n$pay\nALTER TABLE accounts ENABLE TRIGGER ALL;"), 6 ],
	[ migration($balance), 2 ],
	[
		migration(
				'ALTER TABLE orders DETACH PARTITION orders_low; UPDATE orders_low SET cents = cents + 1;'
			  . 'ALTER TABLE orders ATTACH PARTITION orders_low FOR VALUES FROM (MINVALUE) TO (20);'),
		2
	]);

my $counts = 'SELECT sum(hits + misses + bypasses), sum(hits), sum(misses), sum(bypasses) FROM pm_memoized';
my ($reads, $hits, $misses, $bypasses) = (0);
my $transactions = $ENV{PARTMAP_FULL} ? 4000 : 300;

while ($reads < $wanted && Test::More->builder->is_passing)
{
	pgbench($node, 'no cached result differs', "--client=6 --transactions=$transactions --max-tries=100", @scripts);
	($reads, $hits, $misses, $bypasses) = split /\|/, sql($node, $counts);
	note "$reads reads: $hits hits, $misses misses, $bypasses bypasses";
}

diag "$reads reads: $hits hits, $misses misses, $bypasses bypasses" if $ENV{PARTMAP_FULL};
cmp_ok($hits, '>', $reads / 2, 'over half of the reads were hits');
ok($misses > 0 && $bypasses > 0, 'and there were misses and bypasses');
is(sql($node, 'SELECT bool_and(active AND hits > 0) FROM pm_memoized'), 't', 'all functions are still cached');
never_crashed($node);

done_testing();
