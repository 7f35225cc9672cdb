# Memoizing, unmemoizing and renaming beside open transactions, none of which may fail.
use strict;
use warnings;
use IPC::Run;
use PartmapTest;
use Test::More;

my $node = start_node('ddl', 'autovacuum = off', 'partmap.default_size = 2MB');

sql($node, <<'SQL');
CREATE TABLE debits (n integer);
CREATE TABLE credits (n integer);
CREATE FUNCTION entries() RETURNS bigint STABLE LANGUAGE sql
	AS 'SELECT (SELECT count(*) FROM debits) + (SELECT count(*) FROM credits)';
SQL

my $writer = session($node);

# A migration that is held up gives its locks back late.  One that never does still finds the deadlock.
$writer->query(q{SET deadlock_timeout = '1 min'});

# Runs a migration that has to wait for a transaction, which then goes on and commits.
sub interleave
{
	my ($name, $before, $migration, $after) = @_;
	my ($out, $errors) = ('', '');

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	$writer->query("BEGIN; $before");
	my $process = IPC::Run::start([ 'psql', '-XqAt', '-d', $node->connstr('postgres'), '-c', $migration ],
		'>', \$out, '2>', \$errors);
	$node->poll_query_until('postgres', 'SELECT count(*) > 0 FROM pg_locks WHERE NOT granted')
	  or die "$migration does not wait";
	is($writer->query("$after; SELECT 'sound'; COMMIT"), 'sound', "$name: the transaction commits");
	$process->finish;
	is($errors, '', "$name: so does the migration");
	return;
}

sub is_cached
{
	my ($total, $name) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is( sql($node, q{SELECT pm_reset_stats(map) FROM pm_memoized \gset
			SELECT entries_cached(), entries_cached(); SELECT hits > 0 FROM pm_memoized}),
		"$total|$total\nt", $name);
	return;
}

my ($debit, $credit) = map { "INSERT INTO $_ VALUES (1)" } qw(debits credits);
my $memoize = q{SELECT pm_memoize('entries()')};
my $unmemoize = q{SELECT pm_unmemoize('entries()')};
my $call = 'DO $$ BEGIN PERFORM entries_cached(); END $$';

interleave('pm_memoize, and tables written in another order', $credit, $memoize, $debit);
is_cached(2, 'the function is cached');
interleave('pm_unmemoize, and a reader that turns to writing', 'SELECT FROM debits', $unmemoize, $debit);
sql($node, $memoize);
interleave('pm_unmemoize, and a writer that calls the function', $debit, $unmemoize, $call);
sql($node, "$memoize; DROP TRIGGER partmap_memo_debits ON debits");
interleave('a repair, and such a writer', $debit, q{SELECT pm_memoize('entries()', size => '3MB')}, $call);
is_cached(5, 'the function is cached again');
interleave('DROP CASCADE', 'SELECT FROM credits', 'DROP FUNCTION entries_cached CASCADE', "$credit; $debit");
is(sql($node, q{SELECT count(*), to_regclass('entries_cached_map') FROM pg_trigger}), '0|', 'nothing is left');

$writer->query("BEGIN; $credit");
like(($node->psql('postgres', "SET lock_timeout = '10ms'; $memoize"))[2], qr/lock timeout/, 'lock_timeout is obeyed');
$writer->query('COMMIT');

# A body that names what is gone could not be restored.
sql($node, $memoize);
interleave('two renames', 'ALTER FUNCTION entries RENAME TO lines', 'ALTER TABLE entries_cached_map RENAME TO kept', $debit);
is(sql($node, q{SELECT prosrc FROM pg_proc WHERE proname = 'entries_cached'}),
	'public.lines IN public.kept AS entries_cached', 'the cached function follows both');
is_cached(9, 'and is cached');
$writer->quit;

is(($node->psql('postgres', 'SET client_min_messages = warning; DROP SCHEMA public CASCADE'))[2],
	'', 'a test database is reset, with the extension in it');

done_testing();
