# Housekeeping that comes upon a temporary map does not rule out PREPARE TRANSACTION.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main', 'max_prepared_transactions = 2');
my $other = session($node);

$other->query(q{
	CREATE FOREIGN TABLE pg_temp.mine (key text, value text) SERVER partmap OPTIONS (size '1MB');
	SELECT pm_set('k', 'v', map => 'mine')});
sql($node, q{CREATE FOREIGN TABLE m (key text, value text) SERVER partmap OPTIONS (size '1MB')});

for my $statement (
	q{SELECT pm_set('k', 'v', map => 'm')},
	'TABLE pm_stats', 'TABLE pm_memory', 'SELECT pm_reclaim()',
	'ALTER FOREIGN TABLE m ALTER value TYPE varchar',
	'DROP FOREIGN TABLE m')
{
	is(sqlstate($node, "BEGIN; $statement; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'"), '00000', $statement);
}
is($other->query(q{SELECT pm_get('k', 'mine')}), 'v', 'the temporary map keeps its item');
$other->quit;

done_testing();
