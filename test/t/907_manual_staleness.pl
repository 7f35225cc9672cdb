# The manual's examples of pm_fetch stay fresh, and its advice cures what it is given for.
use strict;
use warnings;
use DocSql qw(check_doc);
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('staleness_advice');

# Each example is tried with every kind of change to its table, beside its own loader.
my %examples = (
	'docs/staleness.md' => [ profiles => 'load_profile', [ '42', '042' ], users => q{name = name || '!'} ],
	'docs/recipes.md' => [ tenants => 'load_tenant', ['recipe_ada'], members => 'tenant = tenant + 1' ]);

for my $page (sort keys %examples)
{
	my ($map, $loader, $keys, $table, $assignment) = @{ $examples{$page} };
	my $all = 'unnest(ARRAY[' . join(', ', map { "'$_'" } @$keys) . ']) key';
	my $stale = "SELECT count(*) FROM $all WHERE pm_fetch(key, '$map') IS DISTINCT FROM $loader(key)::text";

	check_doc($node, $page);
	for my $change ("UPDATE $table SET $assignment", "TRUNCATE $table")
	{
		is(sql($node, "$stale; SELECT pm_count('$map'); $change; $stale"), "0\n1\n0", "$page: $change");
	}
}
is_deeply(
	[ grep { slurp_file($_) =~ /\bloader\s+'/ } sort 'README.md', grep { -f } glob 'docs/*.md docs/examples/* scripts/*.sql' ],
	[ sort keys %examples ],
	'no other page or example gives a map a loader');

my $schemas = 0;

# In a new schema: the table "t" that $tables makes, and the map "m", whose loader has this condition.
sub set_up
{
	my ($tables, $condition) = @_;
	my $schema = 'case_' . ++$schemas;
	my $session = session($node);

	$session->query(<<~"SQL");
		CREATE SCHEMA $schema;
		SET search_path = $schema, public;
		$tables;
		CREATE FUNCTION load(key text) RETURNS integer STABLE RETURN (SELECT v FROM t WHERE $condition);
		CREATE FOREIGN TABLE m (key text, value integer) SERVER partmap OPTIONS (size '1MB', loader '$schema.load');
		SQL
	return $session;
}

sub row_trigger
{
	my ($table, $column) = @_;

	return "CREATE TRIGGER forget AFTER INSERT OR UPDATE OR DELETE ON $table
		FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', '{" . ($column // 'id') . "}');";
}

sub statement_trigger
{
	my ($table) = @_;

	return "CREATE TRIGGER forget_all AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON $table
		FOR EACH STATEMENT EXECUTE FUNCTION pm_invalidate('m');";
}

# Caches the key, makes the change, and tells whether a fetch then shows the table's only row.
sub after_change
{
	my ($session, $key, $change) = @_;

	$session->query("DO \$\$BEGIN PERFORM pm_clear('m'), pm_fetch($key, 'm'); END\$\$");
	return 'not cached' if $session->query("SELECT pm_has($key, 'm')") ne 't';
	$session->query($change);
	return $session->query(
		"SELECT CASE WHEN pm_fetch_as($key, 0, 'm') = coalesce((SELECT v FROM t), 0) THEN 'fresh' ELSE 'stale' END");
}

my $plain = 'CREATE TABLE t (id integer, v integer)';
my $inherited = "$plain; CREATE TABLE child () INHERITS (t)";
my $partitioned = "$plain PARTITION BY LIST (id); CREATE TABLE middle PARTITION OF t DEFAULT PARTITION BY LIST (id);
	CREATE TABLE child PARTITION OF middle DEFAULT";
my $on_partitions = statement_trigger('middle') . statement_trigger('child');
my $as_replica = 'SET session_replication_role = replica; UPDATE t SET v = v + 1; RESET session_replication_role';
my $always = 'ALTER TABLE t ENABLE ALWAYS TRIGGER forget';
my $disabled = 'ALTER TABLE t DISABLE TRIGGER ALL; UPDATE t SET v = v + 1; ALTER TABLE t ENABLE TRIGGER ALL';

# The tables, their triggers, a change that they miss, and the triggers to add.
for my $case (
	[ $plain, row_trigger('t'), 'TRUNCATE t', statement_trigger('t') ],
	[ $inherited, row_trigger('t'), 'UPDATE t SET v = v + 1', row_trigger('child') ],
	[ $inherited, statement_trigger('t'), 'TRUNCATE child', statement_trigger('child') ],
	[ $partitioned, statement_trigger('t'), 'UPDATE child SET v = v + 1', $on_partitions ],
	[ $partitioned, statement_trigger('t'), 'UPDATE middle SET v = v + 1', $on_partitions ],
	[ $partitioned, row_trigger('t') . statement_trigger('t'), 'TRUNCATE child', $on_partitions ],
	[ $plain, row_trigger('t'), $as_replica, $always ],
	[ $plain, row_trigger('t') . "$always; $disabled", $as_replica, $always ])
{
	my ($tables, $triggers, $change, $advice) = @$case;
	my $session = set_up($tables, 'id = key::integer');
	my $refill = 'TRUNCATE t; INSERT INTO ' . ($tables eq $plain ? 't' : 'child') . ' VALUES (1, 1)';

	$session->query("$triggers; $refill");
	is(after_change($session, q{'1'}, $change), 'stale', "the triggers miss: $change");
	$session->query("$advice; $refill");
	is(after_change($session, q{'1'}, $change), 'fresh', 'but not with the advice');
	$session->quit;
}

my $session = set_up("$plain; INSERT INTO t VALUES (1, 1)", 'id = key::integer');
$session->query(row_trigger('t'));
is(after_change($session, q{'1'}, $disabled), 'stale', 'disabled triggers miss a change');
is(after_change($session, q{'1'}, "$disabled; SELECT pm_clear('m')"), 'fresh', 'and pm_clear makes up for it');
$session->quit;

sql($node, 'CREATE EXTENSION citext');

# time_key() is there from docs/staleness.md.
# The type, the row's value, an equal one of the caller's, the advised key, and any generated column.
for my $case (
	[ 'boolean', 'true', 'true', q{format('%s', $1::boolean)} ],
	[ 'inet', q{'10.0.0.1'}, q{inet '10.0.0.1'}, q{format('%s', $1::inet)} ],
	[ 'numeric(10,2)', '1.5', '1.5', q{format('%s', $1::numeric(10,2))} ],
	[ 'date', q{'2024-03-13'}, q{date '2024-03-13'}, 'time_key($1)' ],
	[ 'timestamp', q{'2024-03-13 12:00'}, q{timestamp '2024-03-13 12:00'}, 'time_key($1)' ],
	[ 'timestamptz', q{'2024-03-13 12:00+00'}, q{timestamptz '2024-03-13 21:00+09'}, 'time_key($1)' ],
	[ 'citext', q{'Ada'}, q{'ADA'}, 'lower($1)', 'lower(id::text)' ],
	[ 'numeric', '1.50', '1.500', 'trim_scale($1)::text', 'trim_scale(id)' ])
{
	my ($type, $stored, $given, $advised, $generated) = @$case;
	my $column = $generated ? 'id_key' : 'id';
	my $more = $generated ? ", id_key text GENERATED ALWAYS AS ($generated) STORED" : '';
	my $table = "CREATE TABLE t (id $type, v integer$more); INSERT INTO t VALUES ($stored, 1);
		SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'SQL, MDY'";
	my $change = 'UPDATE t SET v = v + 1';

	$session = set_up($table, "id = key::$type");
	$session->query(row_trigger('t'));
	is(after_change($session, "(${given})::text", $change), 'stale', "$type: a key made by a cast goes stale");
	$session->quit;

	$session = set_up($table, "id = key::$type AND format('%s', $column) = key");
	$session->query(row_trigger('t', $column));
	is(after_change($session, "(${given})::text", $change), 'not cached', 'the advised loader turns it away');
	is(after_change($session, $advised =~ s/\$1/$given/r, $change), 'fresh', 'and the advised key stays fresh');
	$session->quit;
}

# The fixed search_path hides the operators of an extension.
$session = set_up(q{CREATE TABLE t (id citext, v integer); INSERT INTO t VALUES ('Ada', 1)}, 'true');
my $query = "(SELECT v FROM case_$schemas.t WHERE id = key::public.citext)";
my $in_plpgsql = "LANGUAGE plpgsql AS 'BEGIN RETURN $query; END'";

for my $case (
	[ 'the operator of text', $in_plpgsql, '' ],
	[ 'a SET clause', "SET search_path = public, pg_temp $in_plpgsql", 1 ],
	[ 'RETURN', "RETURN $query", 1 ],
	[ 'BEGIN ATOMIC', "BEGIN ATOMIC RETURN $query; END", 1 ],
	[ 'OPERATOR()', $in_plpgsql =~ s/ = / OPERATOR(public.=) /r, 1 ])
{
	my ($name, $definition, $found) = @$case;

	$session->query("CREATE OR REPLACE FUNCTION load(key text) RETURNS integer $definition; SELECT pm_clear('m')");
	is($session->query(q{SELECT pm_fetch('ada', 'm')}), $found, "citext with $name");
}

# An extension's function that obeys a setting is private only to a caller that has set it.
$session->query(q{CREATE EXTENSION pg_trgm SCHEMA public;
	CREATE OR REPLACE FUNCTION load(key text) RETURNS integer RETURN (key % 'words')::integer});
my $similar = q{SELECT pm_fetch('word', 'm'), pm_get('word', 'm')};
is($session->query($similar), '1|1', 'a loader that uses pg_trgm is stored');
is($session->query("SET pg_trgm.similarity_threshold = 0.9; $similar"), '0|1', 'but not served to a stricter caller');
$session->quit;

done_testing();
