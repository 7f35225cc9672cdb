# What the tests of saved maps share.
package PartmapSaving;

use strict;
use warnings;
use Exporter 'import';
use IPC::Run;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;

our @EXPORT = qw(saved_file savers saver_pid wait_for_savers difference wait_for_log run_single_user
  read_bytes write_bytes signal_postmaster wait_for_stop fill first_use vouchers);

my $from_savers = q{FROM pg_stat_activity WHERE backend_type = 'partmap saver'};

# saved_file(NODE, MAP [, DATABASE]): the path that the map's file has, whether or not it exists.
sub saved_file
{
	my ($node, $map, $database) = @_;
	my $path = sql(
		$node, "SELECT regexp_replace(pg_relation_filepath('pg_class'), '[^/]*\$', '')
			|| 'pgsql_tmp.partmap/' || '$map'::regclass::oid || '.map'", $database);

	return $node->data_dir . "/$path";
}

# savers(NODE): how many savers there are.
sub savers
{
	my ($node) = @_;

	return sql($node, "SELECT count(*) $from_savers");
}

# wait_for_savers(NODE, COUNT): until there are so many.
sub wait_for_savers
{
	my ($node, $count) = @_;

	return wait_until($node, "SELECT count(*) = $count $from_savers");
}

# saver_pid(NODE): the saver's process ID, once there is exactly one.
sub saver_pid
{
	my ($node) = @_;

	wait_for_savers($node, 1);
	return sql($node, "SELECT pid $from_savers");
}

# difference(NODE, ONE, OTHER): how many rows are in only one of two relations.  OTHER must have some.
sub difference
{
	my ($node, $one, $other) = @_;

	return sql(
		$node, "SELECT count(*) FROM ((TABLE $one EXCEPT ALL TABLE $other) UNION ALL (TABLE $other EXCEPT ALL TABLE $one)) d
			HAVING EXISTS (TABLE $other)");
}

# fill(MAP [, COUNT [, BYTES]]): the SQL that gives the keys from 1 up values of that length.
sub fill
{
	my ($map, $count, $bytes) = @_;

	return sprintf q{SELECT count(pm_set(i::text, lpad(i::text, %d, '.'), map => '%s')) FROM generate_series(1, %d) i;},
	  $bytes // 10, $map, $count // 100;
}

# first_use(NODE, MAP [, DATABASE]): the count of its items, followed by any warnings and errors.
sub first_use
{
	my ($node, $map, $database) = @_;
	my (undef, $count, $messages) = $node->psql($database // 'postgres', "SELECT pm_count('$map')");

	return $count . ($messages && " $messages");
}

# vouchers(NODE): how many there are.
sub vouchers
{
	my ($node) = @_;

	return scalar grep { /^partmap/ } slurp_dir($node->data_dir . '/pg_snapshots');
}

# wait_for_log(NODE, PATTERN [, OFFSET]): until the server's log matches, from that byte on.
sub wait_for_log
{
	my ($node, $pattern, $offset) = @_;

	return poll("the log has $pattern", sub { slurp_file($node->logfile, $offset) =~ $pattern });
}

# run_single_user(NODE, SQL): runs one line in single-user mode.  Dies at an error.
sub run_single_user
{
	my ($node, $sql) = @_;
	my $output;

	IPC::Run::run([ qw(postgres --single -F -c exit_on_error=true -D), $node->data_dir, 'postgres' ],
		'<', \"$sql\n", '>&', \$output)
	  or die $output;
	return;
}

sub read_bytes
{
	my ($path) = @_;

	open my $file, '<:raw', $path or die "$path: $!";
	my $bytes = do { local $/ = undef; <$file> };
	close $file;
	return $bytes;
}

sub write_bytes
{
	my ($path, $bytes) = @_;

	open my $file, '>:raw', $path or die "$path: $!";
	print {$file} $bytes;
	close $file or die "$path: $!";
	return;
}

# signal_postmaster(NODE, SIGNAL): TERM begins a smart shutdown, and INT a fast one.  It does not wait.
sub signal_postmaster
{
	my ($node, $signal) = @_;
	my ($pid) = slurp_file($node->data_dir . '/postmaster.pid') =~ /^(\d+)/;

	kill $signal, $pid or die "could not signal the postmaster: $!";
	return;
}

# wait_for_stop(NODE): until a shutdown that was begun by a signal is over.
sub wait_for_stop
{
	my ($node) = @_;

	poll('the server has stopped', sub { !-e $node->data_dir . '/postmaster.pid' });
	$node->stop('fast', fail_ok => 1);
	return;
}

1;
