# Starting and stopping the Redis protocol: by function, with the server, after a crash, on a standby.
use strict;
use warnings;
use IO::Socket::INET;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

# The worker for huge pages would take one of the three slots at moments of its own.
my $node = resp_node('primary', [ allows_streaming => 1 ], 'max_worker_processes = 3',
	'max_logical_replication_workers = 0', 'restart_after_crash = on', 'partmap.huge_pages = off');
my $port = resp_port($node);
my $admin = session($node);
my %good = (port => $port, listen_addresses => '127.0.0.1', database => 'postgres', maps => 'public.cache, public.words',
	roles => 'app', workers => 1);

# A connection that has logged in, once the server takes one.
sub login_when_back
{
	my ($server) = @_;
	my $client;

	poll('it listens', sub { $client = eval { login($server) } });
	return $client;
}

sub fails_to_start
{
	my ($name, $state, $message, %settings) = @_;

	reconfigure($node, %good, %settings);
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	like($admin->sqlstate('SELECT pm_resp_start()') . $admin->errors, qr/^$state.*ERROR:  .*$message/, $name);
	return poll('no process is left', sub { !resp_pids($node, 'supervisor') && !resp_pids($node, 'worker') });
}

my $client = login($node);
$client->call(qw(SET k kept));
$admin->query('SELECT pm_resp_start()');
is($client->call('PING'), 'PONG', 'starting it again is harmless');
$admin->query('SELECT pm_resp_stop()');
is(stranger($node), undef, 'once it is stopped nothing listens');
is($client->reply, '(closed)', 'and its connections are closed');
$admin->query('SELECT pm_resp_stop()');

note 'pm_resp_start raises the cause';
fails_to_start('no port', '55000', 'partmap.resp_port is not set', port => 0);
fails_to_start('no map', '55000', 'partmap.resp_maps is not set', maps => '');
fails_to_start('no role', '55000', 'partmap.resp_roles is not set', roles => '');
fails_to_start('no address', 'F0000', 'no address to listen on', listen_addresses => '');
fails_to_start('a missing database', '3D000', 'database "nowhere" does not exist', database => 'nowhere');
fails_to_start('only a missing map', '42P01', 'map public.nothing does not exist', maps => 'public.nothing');
fails_to_start('too few worker slots', '53400', 'no background worker slot', workers => 3);
{
	my $squatter = IO::Socket::INET->new(LocalAddr => "127.0.0.1:$port", Listen => 1, ReuseAddr => 1, ReusePort => 1) or die $!;

	fails_to_start("a taken port, with $_ worker(s)", '58000', "could not listen on 127.0.0.1:$port", workers => $_) for 1, 2;
}
is($admin->sqlstate(q{ALTER SYSTEM SET partmap.resp_maps = 'cache'}), '22023', 'a map must be named with its schema');

# The worker catches errors, whatever the database's settings say.
$admin->query('ALTER DATABASE postgres SET exit_on_error = on');
reconfigure($node, %good, maps => 'public.cache, public.nothing', listen_addresses => 'localhost, 127.0.0.1');
$admin->query('SELECT pm_resp_start()');
like($admin->errors, qr/WARNING:  map public.nothing does not exist/, 'one missing map among others is a warning');
$admin->query('ALTER DATABASE postgres RESET exit_on_error');
$client = login($node);
is($client->call(qw(GET k)), 'kept', 'items outlast a stop');

note 'reloads';
$client->call(qw(SELECT 1));
reconfigure($node, maps => 'public.words, public.cache');
poll('it has reloaded', sub { ($client->call(qw(GET k)) // '') eq 'kept' });
reconfigure($node, maps => 'public.cache');
poll('it has reloaded', sub { ($client->call(qw(GET k)) // '') =~ /^-ERR DB index is out of range/ });
pass('the list of maps changes under an open connection');

reconfigure($node, %good, port => PostgreSQL::Test::Cluster::get_free_port(), workers => 2);
is($client->reply, '(closed)', 'a new port closes the connections');
is(login_when_back($node)->call(qw(GET k)), 'kept', 'and is listened on');
is(RespClient->new($port), undef, 'instead of the old one');
$admin->query('SELECT pm_resp_start()');
is(login($node)->pipeline('SELECT 1', 'SET k 1')->[1], 'OK', 'with no slot for a preparer, a worker gives a map its memory itself');

my ($victim, $survivor) = login_on_each_worker($node, 2);
$admin->query('SELECT pg_terminate_backend(' . $victim->info('process_id') . ')');
is($victim->reply, '(closed)', 'a worker can be terminated');
poll('it is replaced', sub { resp_pids($node, 'worker') == 2 });
is($survivor->call('PING'), 'PONG', 'and is replaced, while the other goes on');
$admin->query('SELECT pg_terminate_backend(' . join('', resp_pids($node, 'supervisor')) . ')');
is($survivor->reply, '(closed)', 'the supervisor takes its workers along');
$client = login_when_back($node);

# A worker leaves pg_stat_activity before its sockets are closed.
poll('both workers are back', sub { resp_pids($node, 'worker') == 2 });
my @workers = resp_pids($node, 'worker');
reconfigure($node, port => 0);
poll('the workers are gone', sub { !kill 0, @workers });
is(stranger($node), undef, 'port 0 turns it off');
reconfigure($node, %good);
is(login_when_back($node)->call(qw(GET k)), 'kept', 'and a port on again');

$admin->query('CREATE DATABASE doomed');
sql($node, 'CREATE EXTENSION partmap; GRANT ALL ON pm_default TO app', 'doomed');
reconfigure($node, database => 'doomed', maps => 'public.pm_default');
$admin->query('SELECT pm_resp_start()');
is(login($node)->call(qw(GET k)), undef, 'another database can be served');
$admin->query('DROP DATABASE doomed WITH (FORCE)');
reconfigure($node, %good);
is(login_when_back($node)->call(qw(GET k)), 'kept', 'and dropped');
$admin->quit;

note 'with the server';
$node->restart;
is(stranger($node), undef, 'without preloading, a restart ends it');
$node->append_conf('postgresql.conf', 'shared_preload_libraries = partmap');
for my $mode (qw(smart fast immediate))
{
	$node->stop($mode);
	$node->start;
	$client = login_when_back($node);
	is($client->call(qw(SET k 1)), 'OK', "preloaded, it starts with the server, after a $mode shutdown");
}
never_crashed($node);

kill 'KILL', $client->info('process_id');
is($client->reply, '(closed)', 'a crash closes the connections');
is_deeply(login_when_back($node)->pipeline('GET k', 'SET k primary'), [ undef, 'OK' ], 'and it starts again, with empty maps');

note 'on a standby';
my $standby = PostgreSQL::Test::Cluster->new('standby');
$node->backup('base');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->{resp_port} = PostgreSQL::Test::Cluster::get_free_port();
$standby->append_conf('postgresql.conf', "partmap.resp_port = $standby->{resp_port}");
$standby->start;

$client = login_when_back($standby);
is_deeply($client->pipeline('GET k', 'SET k standby', 'GET k'), [ undef, 'OK', 'standby' ], 'it serves items of its own');
sql($node, 'REVOKE DELETE ON cache FROM app');
poll('the REVOKE is replayed', sub { $client->call(qw(DEL nothing)) =~ /^-NOPERM/ });
sql($node, 'DROP FOREIGN TABLE words');
poll('the DROP is replayed', sub { ($client->pipeline('SELECT 1', 'GET k', 'SELECT 0')->[1] // '') =~ /does not exist/ });
pass("it follows the primary's catalog");
$standby->promote;
is($client->call(qw(GET k)), 'standby', 'and a connection outlasts the promotion');
never_crashed($standby);
$standby->stop;

$node->append_conf('postgresql.conf', "shared_preload_libraries = ''");
$node->restart;
sql($node, 'SELECT pm_resp_start()');
$client = login($node);
kill 'KILL', $client->info('process_id');
$client->reply;
is(login_when_back($node)->call('PING'), 'PONG', 'started by the function, it comes back after a crash too');

done_testing();
