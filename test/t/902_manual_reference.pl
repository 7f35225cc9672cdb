# The reference's examples run, and it leaves out no function.
use strict;
use warnings;
use DocSql qw(check_doc);
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');

sql($node, 'DROP EXTENSION partmap');
check_doc($node, 'docs/reference.md');

my $reference = slurp_file('docs/reference.md');
my @functions = split /\n/, sql($node, q{SELECT proname FROM pg_proc WHERE proname ~ '^pm_'});
is_deeply([ grep { $reference !~ /`$_\b/ } @functions ], [], 'the reference names every function');

done_testing();
