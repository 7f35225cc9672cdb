# What the TAP tests share: servers, pgbench, SQLSTATEs, and looking at a backend from outside.
package PartmapTest;

use strict;
use warnings;
use Cwd 'getcwd';
use Exporter 'import';
use IPC::Run;
use PartmapSession;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(start_node upgrade sql sqlstate session pgbench pgbench_start pgbench_finish
  wait_until wait_for_wait backend_memory);

my $scripts_written = 0;

# start_node(NAME, 'setting = value', ...): a running server with partmap in the database "postgres".
# A reference to an array among the settings holds arguments for the cluster's init().
sub start_node
{
	my ($name, @settings) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init(map { @$_ } grep { ref } @settings);
	$node->append_conf('postgresql.conf',
		join "\n", 'log_statement = none', 'max_connections = 40', grep { !ref } @settings);
	$node->start;
	sql($node, 'CREATE EXTENSION partmap');
	return $node;
}

# upgrade(OLD, NEW, OPTION, ...): asserts that pg_upgrade works between two stopped servers, and starts the new one.
sub upgrade
{
	my ($old, $new, @options) = @_;
	my ($bindir) = grep { -x "$_/pg_upgrade" } split /:/, $ENV{PATH};
	my $folder = getcwd();

	# pg_upgrade writes scripts to the current folder.
	chdir $PostgreSQL::Test::Utils::tmp_check or die "chdir: $!";
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	command_ok(
		[
			'pg_upgrade', '--no-sync', @options, "--old-bindir=$bindir", '--socketdir=' . $new->host,
			'--old-datadir=' . $old->data_dir, '--old-port=' . $old->port,
			'--new-datadir=' . $new->data_dir, '--new-port=' . $new->port
		],
		'pg_upgrade');
	chdir $folder or die "chdir: $!";
	$new->start;
	return;
}

# sql(NODE, SQL [, DATABASE]): the output, from a new connection.  Dies at an error.
sub sql
{
	my ($node, $sql, $database) = @_;

	return $node->safe_psql($database // 'postgres', $sql);
}

# sqlstate(NODE, SQL [, DATABASE]): the SQLSTATE of the first error, or 00000.
sub sqlstate
{
	my ($node, $sql, $database) = @_;
	my ($status, undef, $errors) = $node->psql($database // 'postgres', "\\set VERBOSITY sqlstate\n$sql");

	return '00000' if $status == 0;
	return $errors =~ /(?:ERROR|FATAL):\s+(\w{5})$/m ? $1 : $errors;
}

# session(NODE [, DATABASE]): a connection that stays open.  See PartmapSession.
sub session
{
	my ($node, $database) = @_;

	return PartmapSession->new($node, $database // 'postgres');
}

# pgbench_start(NODE, OPTIONS, SCRIPT, ...): starts pgbench and returns at once.  A script is its
# text, or [TEXT, WEIGHT].  It fails the run by raising an error, for instance with SELECT 1 / ok::int.
sub pgbench_start
{
	my ($node, $options, @scripts) = @_;
	my @command = ('pgbench', '--no-vacuum', split ' ', $options);
	my $run = { output => '', errors => '' };

	for my $script (@scripts)
	{
		my ($text, $weight) = ref $script ? @$script : ($script, 1);
		my $file = $node->basedir . '/script_' . ++$scripts_written;

		append_to_file($file, $text);
		push @command, "--file=$file\@$weight";
	}
	$run->{process} = IPC::Run::start([ @command, $node->connstr('postgres') ],
		'<', \undef, '>', \$run->{output}, '2>', \$run->{errors});
	return $run;
}

# pgbench_finish(RUN, TEST_NAME): waits, and asserts that no transaction failed.  Returns how many ran.
sub pgbench_finish
{
	my ($run, $name) = @_;
	my $succeeded = $run->{process}->finish;
	my ($processed) = $run->{output} =~ /actually processed: (\d+)/;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	ok($succeeded && $processed && $run->{output} !~ /failed transactions: [1-9]/, $name)
	  or diag $run->{output}, $run->{errors};
	return $processed;
}

# pgbench(NODE, TEST_NAME, OPTIONS, SCRIPT, ...): the two in one.
sub pgbench
{
	my ($node, $name, @arguments) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return pgbench_finish(pgbench_start($node, @arguments), $name);
}

# wait_until(NODE, QUERY [, DATABASE]): polls until the query gives true.  Dies if it never does.
sub wait_until
{
	my ($node, $query, $database) = @_;

	$node->poll_query_until($database // 'postgres', $query) or die "timed out waiting for: $query";
	return;
}

# wait_for_wait(NODE, PID [, EVENT]): until the backend waits on this wait event or type, by default Lock.
sub wait_for_wait
{
	my ($node, $pid, $event) = @_;

	$event //= 'Lock';
	wait_until($node,
		"SELECT '$event' IN (wait_event_type, wait_event) FROM pg_stat_activity WHERE pid = $pid");
	return;
}

# backend_memory(PID [, FIELD]): bytes, from Linux's /proc/PID/status; undefined on other systems.
# RssAnon, the default, is private memory now.  VmHWM is the peak, with the shared pages touched.
# VmPeak is the peak of the address space.
sub backend_memory
{
	my ($pid, $field) = @_;

	$field //= 'RssAnon';
	return unless -r "/proc/$pid/status";
	return slurp_file("/proc/$pid/status") =~ /^$field:\s+(\d+) kB/m ? $1 * 1024 : undef;
}

1;
