# A disk with no room for a saved map.  The test runs in a mount namespace of its own.
use strict;
use warnings;

# The outer user namespace may mount; the inner one is this user again, as PostgreSQL refuses root.
BEGIN
{
	my @enter = (
		qw(unshare --map-root-user --mount sh -c), 'mount -t tmpfs -o size=32M tmpfs /dev/shm && exec "$@"',
		'sh', 'unshare', "--map-user=$>", '--map-group=' . (split ' ', $))[0]);

	if (!$ENV{PARTMAP_OWN_SHM}++)
	{
		exec @enter, $^X, (map { "-I$_" } @INC), $0 if system(@enter, 'true') == 0;
		print "1..0 # SKIP this user cannot make a mount namespace\n";
		exit;
	}
}

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('full_disk', 'dynamic_shared_memory_type = mmap', 'autovacuum = off');
my $disk = '/dev/shm/disk';

mkdir $disk or die "$disk: $!";
sql($node, "CREATE TABLESPACE disk LOCATION '$disk'; CREATE DATABASE small TABLESPACE disk; CHECKPOINT");
sql($node,
	'CREATE EXTENSION partmap;'
	  . create_map('big', save => 'true', size => '32MB') . fill('big', 2000, 10_000)
	  . create_map('little', save => 'true', size => '1MB') . fill('little'),
	'small');

# The file would just fit, but the shutdown checkpoint must find room too.
my $file = saved_file($node, 'big', 'small');
$node->restart;
like(slurp_file($node->logfile), qr/WARNING:  could not save map.*No space left on device/, 'the saver warns');
ok(!-e $file && vouchers($node) == 1, 'and leaves nothing of that map');
is(first_use($node, 'big', 'small'), '0', 'which is empty');
is(first_use($node, 'little', 'small'), '100', 'a smaller map is saved after it');

sql($node, 'CHECKPOINT');
open my $filler, '>', "$disk/filler" or die "filler: $!";
1 while syswrite $filler, "\0" x 4096;
close $filler;
$node->restart;
unlink "$disk/filler";
is(first_use($node, 'little', 'small'), '0', 'on a disk with no byte free, it is empty too');

unlike(slurp_file($node->logfile), qr/abnormal|not properly shut down/, 'both shutdowns were clean');
never_crashed($node);
done_testing;
