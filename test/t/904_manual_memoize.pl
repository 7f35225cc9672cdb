# The SQL in the pages on cached results runs, and gives the results that they state.
use strict;
use warnings;
use DocSql 'check_doc';
use PartmapTest;
use Test::More;

check_doc(start_node('manual', 'autovacuum = off'), 'docs/memoize.md');
check_doc(start_node('statements', 'autovacuum = off'), 'docs/query-cache.md');
done_testing();
