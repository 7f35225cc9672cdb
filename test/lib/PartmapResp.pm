# What the tests of the Redis protocol share.
package PartmapResp;

use strict;
use warnings;
use Exporter 'import';
use PartmapFaults;
use PartmapTest;
use POSIX ();
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use RespClient;

our @EXPORT = qw(resp_node resp_port stranger login login_on_each_worker reconfigure resp_pids
  wait_for_log while_stopped in_parallel need_lua);

# resp_node(NAME, 'setting = value', ...): a server that serves the maps "cache", of bytea, and "words",
# of text, to the role "app", whose password is "secret".
sub resp_node
{
	my ($name, @settings) = @_;
	my $node = start_node(
		$name,
		'partmap.resp_port = ' . PostgreSQL::Test::Cluster::get_free_port(),
		q{partmap.resp_listen_addresses = '127.0.0.1'},
		q{partmap.resp_maps = 'public.cache, public.words'},
		q{partmap.resp_roles = 'app'}, @settings);

	sql($node, q{
		CREATE FOREIGN TABLE cache (key text, value bytea) SERVER partmap OPTIONS (size '16MB');
		CREATE FOREIGN TABLE words (key text, value text) SERVER partmap OPTIONS (size '4MB');
		CREATE ROLE app LOGIN PASSWORD 'secret';
		GRANT ALL ON cache, words TO app;
		SELECT pm_resp_start()});
	$node->{resp_port} = sql($node, 'SHOW partmap.resp_port');
	return $node;
}

sub resp_port
{
	my ($node) = @_;

	return $node->{resp_port};
}

# stranger(NODE): a connection that has not logged in, or undef if nothing listens.
sub stranger
{
	my ($node) = @_;

	return scalar RespClient->new(resp_port($node));
}

# login(NODE [, ROLE]): a connection that has logged in, with the password "secret".
sub login
{
	my ($node, $role) = @_;
	my $client = stranger($node) or die "could not connect: $!";
	my $reply = $client->call('AUTH', $role // 'app', 'secret');

	die "could not log in: $reply" if $reply ne 'OK';
	return $client;
}

# login_on_each_worker(NODE, WORKERS): so many connections, no two of which have the same worker.
sub login_on_each_worker
{
	my ($node, $workers) = @_;
	my %by_pid;

	poll(
		'each worker has a client',
		sub {
			my $client = login($node);

			$by_pid{ $client->info('process_id') } = $client;
			return keys %by_pid == $workers;
		});
	return values %by_pid;
}

# need_lua(NODE): skips the whole test if partmap was built without Lua.
sub need_lua
{
	my ($node) = @_;

	Test::More::plan(skip_all => 'partmap was built without Lua') if login($node)->call('EVAL', 'return 1', 0) =~ /without Lua/;
	return;
}

# reconfigure(NODE, SETTING => VALUE, ...): changes settings of partmap.resp_, and reloads.  By the time
# that a new connection has the values, every process has been sent its signal.
sub reconfigure
{
	my ($node, %settings) = @_;

	$node->append_conf('postgresql.conf', "partmap.resp_$_ = '$settings{$_}'") for sort keys %settings;
	my $before = sql($node, 'SELECT pg_conf_load_time()');
	$node->reload;
	wait_until($node, "SELECT pg_conf_load_time() > '$before'");
	$node->{resp_port} = $settings{port} if $settings{port};
	return;
}

# resp_pids(NODE, KIND): the processes of the kind "worker", "supervisor" or "preparer".
sub resp_pids
{
	my ($node, $kind) = @_;

	return split /\n/, sql($node, "SELECT pid FROM pg_stat_activity WHERE backend_type = 'partmap resp $kind' ORDER BY 1");
}

# wait_for_log(NODE, PATTERN): returns true once the server's log matches.  Dies if it never does.
sub wait_for_log
{
	my ($node, $pattern) = @_;

	poll("the log matches $pattern", sub { slurp_file($node->logfile) =~ $pattern });
	return 1;
}

# while_stopped(PID, CODE): runs the code while one of the test server's processes stands still.
sub while_stopped
{
	my ($pid, $code) = @_;

	kill 'STOP', $pid or die "could not stop $pid: $!";
	my $succeeded = eval {
		poll('it stands still', sub { !-r "/proc/$pid/status" || slurp_file("/proc/$pid/status") =~ /^State:\s+T/m });
		$code->();
		1;
	};
	kill 'CONT', $pid;
	die $@ if !$succeeded;
	return;
}

# in_parallel(CODE, ...): runs each in a process of its own.  Returns a function that waits for them, and
# gives the string that each returned or died with.
sub in_parallel
{
	my @functions = @_;
	my @pipes;

	for my $function (@functions)
	{
		my $pid = open(my $pipe, '-|') // die "could not fork: $!";

		if ($pid == 0)
		{
			local $SIG{__DIE__} = 'DEFAULT';
			my $result = eval { $function->() } // "died: $@";

			# Exiting the usual way would stop the test's servers.
			POSIX::write(1, $result, length $result);
			POSIX::_exit(0);
		}
		push @pipes, $pipe;
	}
	return sub {
		local $/ = undef;
		return map { scalar readline $_ } @pipes;
	};
}

1;
