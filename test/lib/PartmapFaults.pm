# What the tests of faults share.
package PartmapFaults;

use strict;
use warnings;
use Exporter 'import';
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep time);

our @EXPORT = qw(need_test_faults create_map poll mapped_segments mmap_segments mmap_file_of works never_crashed);

# need_test_faults(NODE): creates the extension in test/modules/test_faults, or skips the test.
sub need_test_faults
{
	my ($node) = @_;

	plan skip_all => 'the module test_faults is not installed: use "make test"'
	  unless sql($node, q{SELECT count(*) FROM pg_available_extensions WHERE name = 'test_faults'});
	sql($node, 'CREATE EXTENSION test_faults');
	return;
}

# create_map(NAME, OPTION => VALUE, ...): the SQL for a map of text.
sub create_map
{
	my ($name, %options) = @_;
	my $list = join ', ', map { "$_ '$options{$_}'" } sort keys %options;

	return "CREATE FOREIGN TABLE $name (key text, value text) SERVER partmap" . ($list && " OPTIONS ($list)") . ';';
}

# poll(WHAT, CODE): calls the code until it returns true.  Dies if it never does.
sub poll
{
	my ($what, $condition) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

	until ($condition->())
	{
		die "timed out waiting until $what" if time > $deadline;
		sleep 0.005;
	}
	return;
}

# mapped_segments(PID): the files of the POSIX segments that a process has mapped, on Linux.
sub mapped_segments
{
	my ($pid) = @_;

	return -r "/proc/$pid/maps" ? slurp_file("/proc/$pid/maps") =~ m{(/dev/shm/PostgreSQL\.\d+)$}mg : ();
}

# mmap_segments(NODE): the file of each DSM segment, if dynamic_shared_memory_type is mmap.
sub mmap_segments
{
	my ($node) = @_;
	my $folder = $node->data_dir . '/pg_dynshmem';
	my @files = map { "$folder/$_" } sort grep { /^mmap\./ } slurp_dir($folder);

	return @files;
}

# mmap_file_of(NODE, MEGABYTES): the file of the only segment of that size.
sub mmap_file_of
{
	my ($node, $megabytes) = @_;
	my @files = grep { (-s $_ // 0) == $megabytes << 20 } mmap_segments($node);

	die scalar(@files) . " segments have ${megabytes}MB" if @files != 1;
	return $files[0];
}

# works(NODE, MAP, TEST_NAME): asserts that a new connection can use the map, and that it is sound.
sub works
{
	my ($node, $map, $name) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		sql($node,
			"SELECT pm_set('probe', 'here', map => '$map'), pm_pop('probe', '$map'), pm_verify('$map')"),
		't|here|t', $name);
}

# never_crashed(NODE): asserts that the log tells of no crash and no leak.
sub never_crashed
{
	my ($node) = @_;
	my @lines = grep { /PANIC|TRAP|terminated by signal|reinitializing| leak|was not closed|you don't own/ }
	  split /\n/, slurp_file($node->logfile);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(join("\n", @lines), '', 'the log tells of no crash and no leak');
}

1;
