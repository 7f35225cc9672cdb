# Databases and clients in other encodings, and xml, which not every server is built with.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('main', [ extra => [ '--encoding=UTF8', '--locale=C' ] ]);

for my $encoding (qw(LATIN1 SQL_ASCII))
{
	sql($node, "CREATE DATABASE \"$encoding\" ENCODING '$encoding' TEMPLATE template0");
	sql($node, 'CREATE EXTENSION partmap', $encoding);
}

sub as_client
{
	my ($encoding, $database, $sql) = @_;

	return sql($node, "SET client_encoding = '$encoding';\n$sql", $database);
}

my %accent = (LATIN1 => "\xe9", UTF8 => "\xc3\xa9");

for my $database (qw(postgres LATIN1))
{
	sql($node, q{
		CREATE TYPE wrapped AS (word text);
		CREATE FOREIGN TABLE rows (key text, value wrapped) SERVER partmap OPTIONS (size '1MB');
		CREATE FOREIGN TABLE documents (key text, value jsonb) SERVER partmap OPTIONS (size '1MB');
	}, $database);

	for my $clients ([qw(LATIN1 UTF8)], [qw(UTF8 LATIN1)])
	{
		my ($writer, $reader) = @$clients;
		my ($w, $r) = @accent{@$clients};

		as_client($writer, $database, qq{
			SELECT pm_set('$w', '$w'), pm_set('$w', '($w)', map => 'rows'), pm_set('$w', '"$w"', map => 'documents')});
		is( as_client($reader, $database, qq{
				SELECT pm_get('$r'), pm_get('$r', 'rows'), pm_get('$r', 'documents'), pm_get_many('{$r}'), key
				FROM pm_items(prefix => '$r')}),
			"$r|($r)|\"$r\"|{$r}|$r", "in the database $database, $writer writes and $reader reads");
	}
}

# Limits, sizes and hashes go by the bytes in the database's encoding.
my $long = "SET client_encoding = UTF8; SELECT pm_set(repeat('$accent{UTF8}', 4096), 'v')";
is(sqlstate($node, $long, 'LATIN1'), '00000', '4,096 accents are a key in LATIN1');
is(sqlstate($node, $long), '54000', 'but not in UTF8');
is(as_client('UTF8', $_->[0], "SELECT size FROM pm_item('$accent{UTF8}')"), $_->[1], "an accent's size in $_->[0]")
  for [ LATIN1 => 1 ], [ postgres => 2 ];

# SQL_ASCII takes any bytes but zero.
is( as_client('SQL_ASCII', 'SQL_ASCII', q{
		SELECT count(*) FILTER (WHERE pm_set(chr(n), chr(n) || E'\xff')) FROM generate_series(1, 255) n;
		SELECT count(*) FROM pm_items() WHERE value = key || E'\xff' AND pm_get(key) = value}),
	"255\n255", 'every byte is a key of its own in SQL_ASCII');
is(sqlstate($node, q{SET client_encoding = UTF8; SELECT pm_get('a')}, 'SQL_ASCII'),
	'22021', 'a UTF8 client is not sent bytes that are invalid for it');

SKIP:
{
	skip 'the server is built without xml', 1 if sqlstate($node, q{SELECT xml '<a/>'}) ne '00000';
	as_client('LATIN1', 'postgres', qq{
		CREATE TYPE page AS (body xml);
		CREATE FOREIGN TABLE markup (key text, value xml) SERVER partmap OPTIONS (size '1MB');
		CREATE FOREIGN TABLE pages (key text, value page) SERVER partmap OPTIONS (size '1MB');
		SELECT pm_set('k', x), pm_set('k', x, map => 'markup'), pm_set('k', ROW(x), map => 'pages')
		FROM xmlparse(CONTENT '$accent{LATIN1}<a/><b/>') x});
	is( as_client('UTF8', 'postgres', q{
			SET xmloption = document;
			SELECT pm_get_as('k', x), pm_get_as('k', x, 'markup'), (pm_get_as('k', ROW(x)::page, 'pages')).body
			FROM xmlparse(DOCUMENT '<miss/>') x}),
		join('|', ("$accent{UTF8}<a/><b/>") x 3), 'xml content comes back to a reader that wants documents');
}

done_testing();
