# A library is installed under a running server, and meets memory that another layout set up.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('other_layout');
need_test_faults($node);
sql($node, create_map('m', size => '1MB'));
$node->restart;
sql($node, 'SELECT leave_other_layout()');

my $session = session($node);
for my $call (q{pm_get('k')}, q{pm_set('k', 'v')}, 'pm_count()', 'pm_verify()', 'pm_reclaim()',
	'* FROM pm_stats', '* FROM pm_memory')
{
	is($session->sqlstate("SELECT $call"), '55000', "$call is refused");
}
like($session->errors, qr/another version of partmap.*layout \d+.*Restart the server/s, 'with the cause and the way out');

is($session->sqlstate($_), '00000', "$_ works")
  for q{ALTER FOREIGN TABLE m OPTIONS (SET size '2MB')}, 'DROP FOREIGN TABLE m',
  'DROP EXTENSION partmap', 'CREATE EXTENSION partmap';
$session->quit;

$node->restart;
works($node, 'pm_default', 'after the restart, maps work');
never_crashed($node);

done_testing();
