# Random queries are memoized, and compared with themselves after each of a series of random changes.
# PARTMAP_SEED chooses the first series, and PARTMAP_FULL=1 runs 100 of them.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use QueryGenerator qw(any_query precise_query any_change change_to_other_rows);
use Test::More;

my $first_seed = $ENV{PARTMAP_SEED} // 1;
my $series = $ENV{PARTMAP_FULL} ? 100 : 1;
my ($queries, $precise_queries, $changes) = (60, 20, 30);

my $node = start_node('generated', 'autovacuum = off', 'jit = off', 'client_min_messages = error');

my $schema = <<'SQL';
CREATE SCHEMA test;
SET search_path = test, public;
CREATE TABLE plain (k integer, r integer, v integer);
CREATE TABLE parted (LIKE plain) PARTITION BY LIST (r);
CREATE TABLE parted_low PARTITION OF parted FOR VALUES IN (0, 1);
CREATE TABLE parted_rest (v integer, r integer, k integer);
ALTER TABLE parted ATTACH PARTITION parted_rest DEFAULT;
CREATE TABLE family (LIKE plain);
CREATE TABLE child () INHERITS (family);
INSERT INTO plain SELECT n % 4, n % 3, n % 5 FROM generate_series(1, 6) n;
INSERT INTO parted SELECT n % 3, n % 4, n % 2 FROM generate_series(1, 6) n;
INSERT INTO family SELECT n % 4, n / 2, n % 3 FROM generate_series(1, 5) n;
ANALYZE plain, parted, family, child;

CREATE VIEW joined AS SELECT p.k, p.r, f.v FROM plain p LEFT JOIN family f USING (k);
CREATE VIEW grouped AS SELECT k, min(r) AS r, max(v) AS v FROM parted GROUP BY k;
CREATE FUNCTION total(integer) RETURNS bigint STABLE RETURN (SELECT sum(v) FROM family WHERE k = $1);
CREATE FUNCTION rows_of(integer) RETURNS SETOF plain STABLE LANGUAGE sql AS 'SELECT * FROM plain WHERE r = $1';
SQL

sub define
{
	my ($name, $query) = @_;

	return <<"SQL";
CREATE FUNCTION $name(integer, integer) RETURNS text STABLE LANGUAGE sql
	AS \$\$ SELECT string_agg(q::text, '' ORDER BY q::text) FROM ($query) q \$\$;
SELECT '$name', bool_and(invalidated_by <> 'any change') FROM pm_memoize('$name(integer, integer)', size => '1MB');
SQL
}

# The statement that lists the functions whose two forms differ for any of these arguments.
sub differences
{
	my ($arguments, @names) = @_;
	my $calls = join ', ', map { "CASE WHEN $_(x, y) IS DISTINCT FROM ${_}_cached(x, y) THEN '$_' END" } @names;

	return "SELECT string_agg(nullif(concat_ws(' ', $calls), ''), ' ') FROM (VALUES $arguments) a (x, y)";
}

for my $seed ($first_seed .. $first_seed + $series - 1)
{
	srand $seed;
	my %bodies = ((map { ("any$_" => any_query()) } 1 .. $queries), map { ("precise$_" => precise_query()) } 1 .. $precise_queries);
	my @names = sort keys %bodies;
	my @precise = grep { /^precise/ } @names;
	my $client = session($node);
	my $count = sub { $client->query("SELECT sum($_[0]) FROM pm_stats WHERE map::text ~ '^$_[1]'") };
	my @wrong;

	$client->query($schema);
	my %is_precise = map { split /\|/, $client->query(define($_, $bodies{$_})), 2 } @names;
	is_deeply([ map { $bodies{$_} } grep { $is_precise{$_} ne 't' } @precise ], [], "seed $seed: promised shapes are precise");

	for my $change ('SELECT', map { any_change() } 1 .. $changes)
	{
		$client->query($change);
		push @wrong, map { "after $change: $bodies{$_}" } split ' ',
		  $client->query(differences('(1, 1), (1, 2), (2, 0), (0, 3), (NULL, 1)', @names));
	}
	is_deeply(\@wrong, [], 'cached results agree after every change');
	cmp_ok($count->('hits', 'any'), '>', $count->('misses', 'any') / 2, 'a third or more of them are hits');

	my ($hits, $misses) = map { $count->($_, 'precise') } qw(hits misses);
	@wrong = map { $client->query(change_to_other_rows() . ';' . differences('(1, 2)', @precise)) || () } 1 .. 10;
	is_deeply([ @wrong, $count->('hits', 'precise') - $hits, $count->('misses', 'precise') - $misses ],
		[ 10 * @precise, 0 ], 'changes to other rows cost the promised shapes no hit');

	$client->query('DROP SCHEMA test CASCADE');
	$client->quit;
}
never_crashed($node);

done_testing();
