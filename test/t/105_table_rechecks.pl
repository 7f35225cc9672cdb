# Statements that meet another connection's change do to a map what they do to a table.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('rechecks');
my ($slow, $fast) = (session($node), session($node));

$fast->query(<<'SQL');
CREATE TABLE plain_parent (key text, value jsonb);
CREATE TABLE plain (PRIMARY KEY (key)) INHERITS (plain_parent);
CREATE TABLE map_parent (key text, value jsonb);
CREATE FOREIGN TABLE map () INHERITS (map_parent) SERVER partmap OPTIONS (size '8MB', shards '1');
CREATE TABLE people (id integer, k text, note text);

-- Waits for the session "fast".  Its cost makes it the last condition to be tested.
CREATE FUNCTION pause(text) RETURNS boolean LANGUAGE sql COST 1000
	AS 'SELECT pg_advisory_xact_lock_shared(1); SELECT true';
SQL

# Runs a statement until it waits, lets a change commit, and gives all that came of it.  $name
# replaces each %.
sub race
{
	my ($name, $statement, $change) = @_;
	my $named = sub { shift =~ s/%/$name/gr };

	$fast->query($named->(<<'SQL'));
TRUNCATE %_parent, people;
INSERT INTO % VALUES ('a', '{"user": 7}'), ('b', '{"user": 8}');
INSERT INTO people VALUES (7, 'a', NULL);
BEGIN;
SELECT pg_advisory_xact_lock(1);
SQL
	$fast->query($named->($change)) if $change =~ /people/;
	$slow->start($named->($statement));
	wait_for_wait($node, $slow->pid);
	$fast->query($named->($change)) if $change !~ /people/;
	$fast->query('COMMIT');

	return join ' / ', $slow->finish, $slow->state,
	  $fast->query($named->('SELECT key, md5(value::text) FROM % ORDER BY key; TABLE people'));
}

sub agree
{
	my ($title, $statement, $change, $returned) = @_;
	my $expected = race('plain', $statement, $change);

	like($expected, qr{^\Q$returned\E / 00000}, "$title: the table");
	is(race('map', $statement, $change), $expected, "$title: the map");
	return;
}

my $log_out = q{DELETE FROM % WHERE value @> '{"user": 7}' AND pause(key)};
my $revisit = q{UPDATE % SET value = '{"user": 7, "visits": 2}' WHERE key = 'a'};
my $take_over = q{UPDATE % SET value = '{"user": 8}' WHERE key = 'a'};

agree('an item that still matches is deleted', $log_out, $revisit, '');
agree('RETURNING shows it as it was deleted', "$log_out RETURNING value->'visits'", $revisit, 2);
agree('also if it has grown', "$log_out RETURNING length(value->>'cart')",
	q{UPDATE % SET value = value || jsonb_build_object('cart', repeat('x', 100000))}, 100000);
agree('an item that no longer matches stays', "$log_out RETURNING key", $take_over, '');
agree('an item that is gone is not counted', "$log_out RETURNING key", 'DELETE FROM %', '');

for my $case (
	[ 'a lookup', q{% WHERE key = 'a' AND value->'user' = '7'} ],
	[ 'a parent', q{%_parent WHERE value->'user' = '7' AND tableoid = '%'::regclass} ],
	[ 'a join', q{% USING people WHERE key = k AND value->>'user' = id::text} ],
	[ 'EXISTS', q{% WHERE EXISTS (SELECT FROM people WHERE id::text = value->>'user')} ],
	[ 'a subquery', q{% WHERE (SELECT k FROM people WHERE id::text = value->>'user') = key} ],
	[ 'a whole row', q{% WHERE %::text ~ '7'} ])
{
	my ($title, $from) = @$case;
	my $delete = "DELETE FROM $from AND key = 'a' AND pause(key) RETURNING key";

	agree("$title still matches", $delete, $revisit, 'a');
	agree("$title no longer matches", $delete, $take_over, '');
}
agree('a ctid no longer matches',
	q{DELETE FROM % WHERE ctid = (SELECT ctid FROM % WHERE key = 'a') AND pause(key) RETURNING key},
	$revisit, '');

# When a row of another table is rechecked, the map is still read as it was before the statement.
my $note = q{UPDATE people SET note = 'changed'};
for my $writer (q{DELETE FROM %}, q{UPDATE % SET value = '0'})
{
	my $with = "WITH w AS ($writer WHERE key = 'a' RETURNING key)";

	for my $reader ('SELECT value FROM % WHERE key = k', 'SELECT max(value::text) FROM % WHERE key <= k')
	{
		agree("$writer, then $reader",
			"$with UPDATE people SET note = ($reader) FROM w WHERE k = w.key RETURNING note",
			$note, '{"user": 7}');
	}
}
agree('a joined row keeps its tableoid',
	q{UPDATE people SET note = (m.tableoid = '%'::regclass) FROM % m WHERE key = k RETURNING note},
	$note, 'true');
agree('a joined row keeps its ctid',
	q{UPDATE people SET note = m.key FROM % m WHERE m.ctid = (SELECT ctid FROM % WHERE key = k) RETURNING note},
	$note, 'a');
agree('a joined row must still have the key',
	q{UPDATE people SET note = value FROM % WHERE key = k RETURNING note}, q{UPDATE people SET k = 'c'}, '');

# PostgreSQL has fixed the OLD row of a foreign table's triggers by then.
$fast->query(<<'SQL');
CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TRIGGER audit AFTER DELETE ON map FOR EACH ROW EXECUTE FUNCTION nothing();
SQL
like(race('map', $log_out, $revisit), qr{ / 55006 / a\|}, 'a trigger is never given a row that was not deleted');
agree('under a trigger, the same row is deleted', "$log_out RETURNING key", 'UPDATE % SET value = value', 'a');
agree('under a trigger, an item that no longer matches stays', "$log_out RETURNING key", $take_over, '');
$fast->query('DROP TRIGGER audit ON map; TRUNCATE map');

# Requests keep rewriting a login for as long as it exists.
my $requests = pgbench_start($node, '--time=' . ($ENV{PARTMAP_FULL} ? 60 : 2), <<'SQL');
SELECT count(pm_replace('a', jsonb_build_object('user', 7, 'visits', i), map => 'map')) FROM generate_series(1, 100) i
SQL
pgbench($node, 'logging out works every time', '--time=' . ($ENV{PARTMAP_FULL} ? 60 : 2), <<'SQL');
SELECT pm_set('a', '{"user": 7}', map => 'map');
DELETE FROM map WHERE value @> '{"user": 7}';
SELECT 1 / (NOT pm_has('a', 'map'))::int;
SQL
pgbench_finish($requests, 'the requests go on meanwhile');

$_->quit for $slow, $fast;
done_testing();
