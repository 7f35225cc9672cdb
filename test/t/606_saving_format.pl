# The format of saved files is what docs/internals-saving.md says, and every release loads that of version 1.
use strict;
use warnings;

use Compress::Zlib 'crc32';
use DocSql 'check_doc';
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my @fields = qw(magic version relation incarnation format voucher last_version bytes secret shards partitioner);
my $layout = 'a8 V V Q< Q< Q< Q< Q< Q< V V';

sub header_of
{
	my ($bytes) = @_;
	my %header;

	@header{@fields} = unpack $layout, $bytes;
	return %header;
}

# The file, with some fields of its header changed.
sub with_header
{
	my ($bytes, %changes) = @_;
	my %header = (header_of($bytes), %changes);
	my $packed = pack $layout, @header{@fields};

	return $packed . pack('V', crc32($packed)) . substr $bytes, 76;
}

# Each item as "key|value|version|lifetime|access_count", and then the trailer's count.
sub items_of
{
	my ($bytes) = @_;
	my @items;

	substr $bytes, 0, 76, '';
	while (length $bytes > 20)
	{
		my ($key_len, $parts, $value_len, $version) = unpack 'v v V Q< V', substr $bytes, 0, 20, '';
		my ($lifetime) = $parts & 1 ? unpack 'Q< Q<', substr $bytes, 0, 16, '' : 0;
		my ($touches) = $parts & 2 ? unpack 'Q< V', substr $bytes, 0, 12, '' : 0;

		push @items, join '|', (map { substr $bytes, 0, $_, '' } $key_len, $value_len), $version, $lifetime, $touches;
	}
	return join "\n", sort(@items), unpack 'x4 Q<', $bytes;
}

my $node = start_node('format');
my $columns = 'key, value, version, coalesce(extract(epoch FROM ttl) * 100, 0)::bigint, access_count';

# The map in the kept file had this OID, and its format follows from that of its row type.
$node->stop;
system_or_bail('pg_resetwal', '--next-oid=50000', $node->data_dir);
$node->start;
sql($node, <<'SQL');
CREATE FOREIGN TABLE kept (key text, value text, version bigint, ttl interval, expires_at timestamptz,
	updated_at timestamptz, accessed_at timestamptz, access_count bigint)
	SERVER partmap OPTIONS (save 'true', size '1MB', shards '2');
SELECT pm_set('plain', 'hello', map => 'kept'), pm_set('empty', '', map => 'kept'),
	pm_set('expiring', 'in a lifetime', '30000 days', 'kept'), pm_set('touched', 'twice', map => 'kept'),
	pm_touch('touched', 'kept'), pm_touch('touched', 'kept'), pm_set('long', repeat('ab', 2500), map => 'kept');
CREATE FOREIGN TABLE numbers (key text, value bigint) SERVER partmap OPTIONS (save 'true', size '1MB');
SELECT pm_incr('n', map => 'numbers');
SQL

my ($file, $numbers_file) = map { saved_file($node, $_) } qw(kept numbers);
my $items = sql($node, qq{SELECT $columns FROM kept ORDER BY key COLLATE "C"});
$node->stop;

my $fresh = read_bytes($file);
my %fresh = header_of($fresh);
is("@fresh{qw(magic version relation bytes shards partitioner)}", "PARTMAP\n 2 50000 1048576 2 0", 'the header');
ok(with_header($fresh) eq $fresh, 'its checksum');
is(items_of($fresh), "$items\n5", 'the items and the trailer');

# Release 0.2.0 wrote the kept file, from the same statements.  Only what ties it to a data directory is changed.
my $kept = read_bytes('test/data/format_1.map');
write_bytes($file, with_header($kept, %fresh{qw(incarnation voucher)}));
write_bytes($numbers_file, with_header($kept, header_of(read_bytes($numbers_file))));
$node->start;
is( sql(
		$node, q{SET TimeZone = 'UTC'; SET DateStyle = 'ISO';
		SELECT key, left(value, 13), length(value), version, expires_at, updated_at, access_count FROM kept ORDER BY key}),
	<<'ROWS' =~ s/\n\z//r, 'a file of version 1 loads');
empty||0|851478010961294||2026-12-25 01:40:10+00|0
expiring|in a lifetime|13|851478010961295|2109-02-13 01:40:10.96+00|2026-12-25 01:40:10+00|0
long|ababababababa|5000|851478010961294||2026-12-25 01:40:10+00|0
plain|hello|5|851478010961293||2026-12-25 01:40:10+00|0
touched|twice|5|851478010961293||2026-12-25 01:40:10+00|2
ROWS
like(first_use($node, 'numbers'), qr/^0 .*impossible item/s, 'values of another length are never read as bigint');

# As if the clock had gone back by some years, and the last item to be written had been deleted.
$node->stop;
%fresh = header_of($fresh = read_bytes($file));
my $last_version = $fresh{last_version} + 100_000_000_000_000;
write_bytes($file, with_header($fresh, last_version => $last_version));
$node->start;
sql($node, q{SELECT pm_set('new' || i, 'v', map => 'kept') FROM generate_series(1, 20) i});
is(sql($node, "SELECT count(*) FROM kept WHERE version > $last_version"), '20', 'versions go on growing');

check_doc($node, 'docs/saving.md');
done_testing;
