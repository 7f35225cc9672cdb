# A JSON path that converts times can depend on today's date, wherever in a JSON_TABLE it stands.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('json_paths', 'autovacuum = off');

plan skip_all => 'JSON_TABLE needs PostgreSQL 17' if $node->pg_version->major < 17;

# Defines a function that counts the rows of a JSON_TABLE, and returns its hits in two calls.
sub memoize
{
	my ($name, $rows, $first, $second, $inner) = @_;

	sql($node, qq{
		CREATE FUNCTION $name(doc jsonb) RETURNS bigint STABLE RETURN (
			SELECT count(*) FROM JSON_TABLE(doc, '$rows' COLUMNS (
				NESTED '$first' COLUMNS (a text PATH '\$'),
				NESTED '$second' COLUMNS (NESTED '$inner' COLUMNS (b text PATH '\$')))))});
	sql($node, "SELECT pm_memoize('$name(jsonb)'); SELECT ${name}_cached('[]'), ${name}_cached('[]')");
	return sql($node, "SELECT hits FROM pm_memoized WHERE func = '$name(jsonb)'::regprocedure");
}

my @plain = ('$[*]') x 4;
for my $place (0 .. $#plain)
{
	my @paths = @plain;

	$paths[$place] = '$[*].time_tz()';
	is(memoize("timed$place", @paths), 0, "a conversion in path $place is not stored");
}
is(memoize('plain', @plain), 1, 'other paths are');
is(sql($node, q{SELECT plain_cached('[[1, 2]]'), plain('[[1, 2]]')}), '4|4', 'and give the same result');

done_testing();
