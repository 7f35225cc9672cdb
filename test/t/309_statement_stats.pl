# The rows of statements in pm_result_stats: who sees their texts, and which give way when there are too many.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('statement_stats', [ extra => [ '--encoding=UTF8', '--no-locale' ] ], 'autovacuum = off',
	'session_preload_libraries = partmap', 'partmap.query_cache_min_time = 0');

sql($node, q{CREATE TABLE notes AS SELECT 1 AS id, text 'one' AS note; SELECT pm_watch('notes');
	CREATE ROLE ann; CREATE ROLE bob; CREATE ROLE eve; GRANT SELECT ON notes TO PUBLIC});

my $db = session($node);

sub cached
{
	my ($sql) = @_;

	return $db->query("SET partmap.query_cache = on; $sql; RESET partmap.query_cache");
}

sub seen_by
{
	my ($role) = @_;

	return sql($node, "SET ROLE $role; SELECT query, hits + misses + bypasses FROM pm_result_stats") =~ s/;//r;
}

cached("SET ROLE $_;" . "SELECT id FROM notes WHERE note <> 'secret of $_';" x 3 . 'RESET ROLE') for qw(ann bob);
is(seen_by($_), "SELECT id FROM notes WHERE note <> 'secret of $_'|6", "$_ sees one row, with $_\'s own text") for qw(ann bob);
is(seen_by('eve'), '<insufficient privilege>|6', 'another role sees only the counts');
sql($node, 'GRANT pg_read_all_stats TO eve');
like(seen_by('eve'), qr/secret/, 'unless it may read all statistics');
is(sql($node, 'SELECT hits > 0, saved_ms > 0 FROM pm_result_stats'), 't|t', 'hits have saved time');

cached(("SELECT id, length('" . "\xc3\xa9" x 2000 . "') FROM notes ORDER BY note;") x 3);
is(sql($node, q{SELECT octet_length(query) < 1024, query ~ '^SELECT id, .* \.\.\. .*ORDER BY note;?$', convert_to(query, 'LATIN1') IS NOT NULL
	FROM pm_result_stats WHERE query ~ 'length'}),
	't|t|t', 'a long text keeps both ends, and whole characters');

# Each number gives a statement of another kind.
cached(join ";\n", ('SELECT count(*) FROM notes') x 50, map { ('SELECT ' . join(', ', sprintf('%b', $_) =~ s/(.)/$1 ? 'id ' : 'note '/ger =~ /\w+/g) . ' FROM notes') x 2 } 1 .. 1500);
is(sql($node, q{SELECT count(*) BETWEEN 1000 AND 1024, max(hits) FILTER (WHERE query ~ 'count') > 40 FROM pm_result_stats}),
	't|t', 'the rows are bounded, and a busy statement keeps its own');
never_crashed($node);

done_testing();
