# The SQL on the operations page runs, and gives the results that it states.
use strict;
use warnings;
use DocSql 'check_doc';
use PartmapTest;
use Test::More;

check_doc(start_node('main'), 'docs/operations.md');

done_testing();
