# pm_verify finds damage.  With mmap a segment is a file, so the test can write into it.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

# From src/store/layout.h and record.h.
my ($lock_bytes, $items_at, $tables_at, $header_bytes) = (32, 56, 256, 24);

my $node = start_node('damage', 'dynamic_shared_memory_type = mmap');
my $session = session($node);
my $fill = create_map('m', size => '3MB', shards => 1)
  . q{SELECT count(pm_set('key ' || i || '.', 'secret', '1 day', 'm')) FROM generate_series(1, 5000) i};

$session->query($fill);
my $path = mmap_file_of($node, 3);
my $sound = slurp_file($path);
my $key_at = index $sound, 'key 1.secret';
cmp_ok($key_at, '>', 0, 'the test finds an item in the segment');

sub overwrite
{
	my ($at, $bytes) = @_;

	open my $file, '+<:raw', $path or die "$path: $!";
	seek $file, $at, 0;
	print $file $bytes;
	close $file or die "$path: $!";
	return;
}

srand 1;
for my $damage (
	[ 'a changed key', $key_at, 'K', qr/cannot be found through the index|does not match its key/ ],
	[ 'a zeroed header', $key_at - $header_bytes, "\0" x $header_bytes, qr/header is invalid/ ],
	[ 'a version from the future', $key_at - 16, "\xff" x 6, qr/version is ahead/ ],
	[ 'a wrong count', $items_at, pack('L', 4999), qr/count of items is wrong/ ],
	[ 'an unfinished write', $lock_bytes, pack('Q', 1), qr/left unfinished/ ],
	[ 'an index that points outside', $tables_at + 4, pack('L', 1 << 30), qr/page that is not its own/ ],
	[ 'noise all over', $items_at, pack('L*', map { rand 1 << 32 } 1 .. (length($sound) - $items_at) / 4), qr/./ ])
{
	my ($name, $at, $bytes, $problem) = @$damage;

	overwrite($at, $bytes);
	is($session->sqlstate(q{SELECT pm_verify('m')}), 'XX001', "$name is found");
	like($session->errors, qr/map "m" is damaged: .*(?:$problem).*shard 0.*Drop the map/s, 'and named');
	unlike($session->errors, qr/secret/, 'without a stored value');
	overwrite($at, substr $sound, $at, length $bytes);
	is($session->query(q{SELECT pm_verify('m')}), 't', 'once it is undone, the map is sound');
}

overwrite($lock_bytes, pack('Q', 1));
is($session->sqlstate(q{SELECT pm_get('key 1.', 'm')}), 'XX001', 'a read does not wait for ever for an unfinished write');
$session->query("DROP FOREIGN TABLE m; $fill");
works($node, 'm', 'dropping and creating the map cures it');
$session->quit;
never_crashed($node);

done_testing();
