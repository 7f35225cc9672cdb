# Every partitioner agrees with another implementation, for keys of every length around a block.
use strict;
use warnings;
use PartmapTest;
use Compress::Zlib qw(crc32);
use Digest::SHA qw(sha1);
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', [ extra => [ '--encoding=SQL_ASCII', '--locale=C' ] ]);
my $shards = 1021;

srand 1;
my @keys = map { pack 'C*', map { 1 + int rand 255 } 1 .. $_ } 1 .. 200, 4087 .. 4096;
sql($node,
	q{CREATE TABLE keys AS SELECT n, convert_from(decode(hex, 'hex'), 'SQL_ASCII') AS key FROM unnest('}
	  . '{' . join(',', map { unpack 'H*', $_ } @keys) . q/}'::text[]) WITH ORDINALITY u (hex, n)/);

sub for_each_key
{
	my ($expression) = @_;

	return [ split /\n/, sql($node, "SELECT $expression FROM keys ORDER BY n") ];
}

sub check_partitioner
{
	my ($name, @hashes) = @_;

	sql($node, "CREATE FOREIGN TABLE $name (key text, value text)
		SERVER partmap OPTIONS (size '32MB', shards '$shards', partitioner '$name')");
	is_deeply(for_each_key("pm_shard(key, '$name')"), [ map { $_ % $shards } @hashes ], $name);
	return;
}

sub fnv1a
{
	my ($key) = @_;
	my $hash = 0x811c9dc5;

	$hash = ($hash ^ $_) * 0x01000193 & 0xffffffff for unpack 'C*', $key;
	return $hash;
}

check_partitioner(crc32 => map { crc32($_) } @keys);
check_partitioner(fnv1a => map { fnv1a($_) } @keys);
check_partitioner(sha1 => map { unpack 'v', sha1($_) } @keys);

SKIP:
{
	my @files = map { $node->basedir . "/key_$_" } 0 .. $#keys;
	my ($digests, @hashes);

	append_to_file($files[$_], $keys[$_]) for 0 .. $#keys;
	skip 'needs xxhsum', 2 unless eval { IPC::Run::run([ 'xxhsum', '-q', '-H1', @files ], '>', \$digests) };
	push @hashes, hex($1) ^ hex($2) while $digests =~ /^(\w{8})(\w{8}) /mg;
	check_partitioner(xxh64 => @hashes);
	is_deeply(for_each_key('pm_hash(key)'), \@hashes, 'pm_hash');
}

done_testing();
