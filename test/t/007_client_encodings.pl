# Clients with different encodings mean the same keys, and see the same text.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main', [ extra => [ '--encoding=UTF8', '--no-locale' ] ]);
my %word = (LATIN1 => "caf\xe9", UTF8 => "caf\xc3\xa9");

sql($node, 'CREATE FOREIGN TABLE lists (key text, value text[]) SERVER partmap');
for my $pair ([ 'LATIN1', 'UTF8' ], [ 'UTF8', 'LATIN1' ])
{
	my ($writer, $reader) = @$pair;
	my ($written, $read) = @word{@$pair};

	sql($node,
		"\\encoding $writer\nSELECT pm_set('$written$writer', '$written'), pm_set('k', ARRAY['$written'], map => 'lists')");
	is(sql($node, "\\encoding $reader\nSELECT pm_get('$read$writer'), pm_get('k', 'lists')"),
		"$read|{$read}", "written in $writer, read in $reader");
}
is(sqlstate($node, "\\encoding LATIN1\nSELECT pm_set('" . "\xe9" x 2048 . "x', 'v')"),
	'54000', "the limit on a key counts the database's bytes, not the client's");

done_testing();
