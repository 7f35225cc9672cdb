# The SQL of the recipes runs, and gives the results that they state.
use strict;
use warnings;
use DocSql qw(check_doc);
use PartmapTest;
use Test::More;

my $node = start_node('recipes');

check_doc($node, 'docs/recipes.md');

my $query = q{SELECT title FROM documents WHERE tenant = %s};
my $fetch = q{pm_fetch_as('recipe_ada', NULL::integer, 'tenants')};
my $explain = 'SET enable_seqscan = off; EXPLAIN (COSTS OFF)';

unlike(sql($node, sprintf "$explain $query", $fetch), qr/Index Cond/, 'a bare call cannot use the index');
like(sql($node, sprintf "$explain $query", "(SELECT $fetch)"), qr/Index Cond/, 'a subquery can');
like(sql($node, "SET ROLE recipe_ada; $explain TABLE documents"), qr/Index Cond/, 'and so can the policy');

pgbench($node, 'counting races flushing',
	'--client=4 --transactions=500',
	[ q{SELECT pm_incr('/' || (random() * 9)::integer, map => 'page_views'), pm_incr('counted');}, 20 ],
	'CALL flush_views();');
is(sql($node, q{CALL flush_views(); SELECT sum(views) FROM page_totals WHERE page <> '/home'}),
	sql($node, q{SELECT pm_get('counted')}), 'and no view is lost or counted twice');

done_testing();
