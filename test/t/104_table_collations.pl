# Under a collation that makes different bytes equal, a condition on the key is no lookup.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('collations', [ extra => [ '--encoding=UTF8', '--no-locale' ] ]);

plan skip_all => 'this PostgreSQL has no ICU'
  if sqlstate($node, "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
  eq '0A000';

sql($node, <<'SQL');
CREATE FOREIGN TABLE exact (key text, value text) SERVER partmap OPTIONS (size '1MB');
CREATE FOREIGN TABLE loose (key text COLLATE caseless, value text) SERVER partmap OPTIONS (size '1MB');
INSERT INTO exact VALUES ('a', 'lower'), ('A', 'upper'), ('b', 'other');
INSERT INTO loose TABLE exact;
CREATE TABLE wanted AS SELECT 'a' AS plain, 'a' COLLATE caseless AS any_case;
SQL

for my $case (
	[ "exact WHERE key = 'a' COLLATE caseless", 'full scan', 'lower upper' ],
	[ "exact WHERE key COLLATE caseless IN ('a', 'c')", 'full scan', 'lower upper' ],
	[ 'exact JOIN wanted ON key = any_case', 'full scan', 'lower upper' ],
	[ 'exact JOIN wanted ON key = any_case AND key = plain', 'hash lookup', 'lower' ],
	[ "loose WHERE key = 'a'", 'full scan', 'lower upper' ],
	[ "loose WHERE key = 'a' COLLATE \"C\"", 'hash lookup', 'lower' ])
{
	my ($from, $access, $values) = @$case;

	like(sql($node, "EXPLAIN SELECT value FROM $from"), qr/Map Access: $access/, "$from: $access");
	is(sql($node, "SELECT string_agg(value, ' ' ORDER BY value) FROM $from"), $values, "$from: $values");
}

is(sqlstate($node, "UPDATE loose SET key = 'B' WHERE key = 'b'"), '0A000', 'a key that is equal is still another key');
sql($node, "UPDATE loose SET value = key FROM wanted WHERE key = any_case");
is(sql($node, "SELECT pm_get_many('{a,A}', 'loose')"), '{a,A}', 'equal keys are updated one by one');
done_testing();
