# The SQL in the page on memoized functions runs, and gives the results that it states.
use strict;
use warnings;
use DocSql 'check_doc';
use PartmapTest;
use Test::More;

check_doc(start_node('manual', 'autovacuum = off'), 'docs/memoize.md');
done_testing();
