# COPY saves a map, and after a restart gives back its values and deadlines.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('warm');
my $folder = $node->basedir;
my %formats = (pm_default => 'text', documents => 'csv', blobs => 'binary');

sql($node, <<'SQL');
CREATE FOREIGN TABLE documents (expires_at timestamptz, value jsonb, key text)
	SERVER partmap OPTIONS (size '8MB');
CREATE FOREIGN TABLE blobs (key text, value bytea, ttl interval, expires_at timestamptz, version bigint)
	SERVER partmap OPTIONS (size '8MB', sliding 'true');

SELECT pm_set(key, repeat(E'a\t"\\\n', i % 5), ttl),
	pm_set(key, jsonb_build_object('n', i), ttl, 'documents'),
	pm_set(key, sha256(key::bytea), ttl, 'blobs')
FROM generate_series(1, 3000) i,
	LATERAL (SELECT 'key,' || i, CASE WHEN i % 3 > 0 THEN '1 day' + i * interval '1.01 s' END) v(key, ttl);
SELECT pm_set('longest', 'x', '100 years');
SQL

sub contents
{
	my ($map) = @_;
	my $ttl = $map eq 'documents' ? 'NULL' : 'ttl';

	return sql($node, "SELECT key, value, $ttl, expires_at FROM pm_items('$map') ORDER BY key");
}

my %before = map { $_ => contents($_) } keys %formats;

# This row is saved with a deadline that has passed by the time that it is read.
my $lapsed = "SELECT now(), '1', 'lapsed'";
for my $map (sort keys %formats)
{
	my $rows = "TABLE $map" . ($map eq 'documents' ? " UNION ALL $lapsed" : '');

	sql($node, "COPY ($rows) TO '$folder/$map' (FORMAT $formats{$map})");
}

$node->restart;
for my $map (sort keys %formats)
{
	is(sql($node, "SELECT count(*) FROM $map"), 0, "the restart empties $map");
	sql($node, "SET TimeZone = 'Asia/Kolkata'; COPY $map FROM '$folder/$map' (FORMAT $formats{$map})");
	cmp_ok(sql($node, "SELECT pm_count('$map')"), '>=', 3000, "COPY fills $map");
	ok(contents($map) eq $before{$map}, "$map has its values and deadlines back");
}
done_testing();
