# The README's SQL runs on a server with default settings, and gives the results that it states.
use strict;
use warnings;
use DocSql qw(check_doc);
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('readme');
$node->init;
$node->start;

check_doc($node, 'README.md');

done_testing();
