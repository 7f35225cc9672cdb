# What keeps SQL's connections out, or logs them, holds for the Redis protocol; and guesses delay only themselves.
use strict;
use warnings;
use POSIX ();
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(time);

my $node = resp_node('main', q{partmap.resp_roles = 'app, boss, late, later, stale'}, 'partmap.resp_workers = 2', 'log_connections = off');
my $admin = session($node, 'template1');

$admin->query(join '', map { "CREATE ROLE $_ LOGIN PASSWORD 'secret';" } 'boss SUPERUSER', qw(late later stale));

sub auth
{
	my ($role, $password) = @_;

	return stranger($node)->call('AUTH', $role, $password // 'secret');
}

sub quit
{
	my @clients = @_;

	$_->pipeline('QUIT', 'PING') for @clients;
	return;
}

note 'the database and the role';
my @clients = login_on_each_worker($node, 2);
poll('the others have left', sub { $clients[0]->call(qw(CLIENT LIST)) =~ tr/\n// == 2 });

$admin->query('ALTER DATABASE postgres ALLOW_CONNECTIONS false');
is(auth($_), '-ERR database "postgres" is not currently accepting connections', "ALLOW_CONNECTIONS false keeps $_ out") for qw(app boss);
like(stranger($node)->call(qw(HELLO 3 AUTH app secret)), qr/^-ERR database "postgres" is not/, 'by HELLO too');
like(auth('app', 'guess'), qr/^-WRONGPASS/, 'a guesser is not told');
is($clients[0]->call(qw(SET k 1)), 'OK', 'those that are connected stay, as in SQL');
$admin->query('ALTER DATABASE postgres ALLOW_CONNECTIONS true');

for my $object ('DATABASE postgres', 'ROLE app')
{
	my $refusal = qr/^-ERR too many connections for \L@{[ $object =~ s{ (\w+)}{ "$1"}r ]}\E/;

	$admin->query("ALTER $object CONNECTION LIMIT 0");
	like(auth('app'), $refusal, "a limit of 0 on $object");
	$admin->query("ALTER $object CONNECTION LIMIT 3");
	my $third = login($node);
	like(auth('app'), $refusal, 'a higher one counts the connections of all workers');
	is($third->call(qw(AUTH secret)), 'OK', 'but none twice');
	is($third->call('RESET'), 'RESET', 'one that logs out');
	quit(login($node));
	is($third->call(qw(AUTH secret)), 'OK', 'or is closed makes room');

	$admin->query('ALTER ROLE boss CONNECTION LIMIT 0');
	is($third->call(qw(AUTH boss secret)), 'OK', 'no limit holds for a superuser');
	quit($third);
	$admin->query("ALTER $object CONNECTION LIMIT -1");
}
like(slurp_file($node->logfile), qr/login of role "app" from \S+ was refused: too many connections/, 'a refusal is logged');

note 'the log';
sub logged_of_a_connection
{
	my $client = login($node);
	my $port = $client->{socket}->sockport;

	quit($client);
	return join '|', slurp_file($node->logfile) =~ /LOG:  Redis protocol (connection received|connection authorized: user=app database=postgres|disconnection)\b.* host=127\.0\.0\.1:$port$/mg;
}
is(logged_of_a_connection(), '', 'has no connection by default');
$admin->query("ALTER SYSTEM SET log_$_ = on") for qw(connections disconnections);
$node->reload;
poll('it has all three lines', sub { logged_of_a_connection() eq 'connection received|connection authorized: user=app database=postgres|disconnection' });
$admin->query("ALTER SYSTEM RESET log_$_") for qw(connections disconnections);
$node->reload;
poll('it has none again', sub { logged_of_a_connection() eq '' });
pass('and follows log_connections and log_disconnections through reloads');

note 'guesses';
reconfigure($node, workers => 1);
$admin->query('CREATE EXTENSION partmap; SELECT pm_resp_start()');
my ($supervisor) = resp_pids($node, 'supervisor');
my $bystander = login($node);
my $flood = POSIX::sysconf(POSIX::_SC_OPEN_MAX) > 1000 ? 900 : 100;

# A refusal is logged when its password has been checked, and a login before its reply is sent.
$admin->query('ALTER SYSTEM SET log_connections = on');
$node->reload;
poll('it logs connections', sub { logged_of_a_connection() ne '' });

# Has these attempts arrive in order while no password is checked.  Returns their connections, and how many
# refusals of the guessed role the log has before the attempt that is right is admitted.
sub refusals_before
{
	my ($guessed, @attempts) = @_;
	my ($right) = grep { $attempts[$_][1] eq 'secret' } 0 .. $#attempts;
	my $role = $attempts[$right][0];
	my (@connections, $from);

	while_stopped(
		$supervisor,
		sub {
			# One that has logged in has no time limit.
			for my $attempt (@attempts)
			{
				push @connections, $attempt->[0] eq $role ? login($node) : stranger($node);
				$connections[-1]->start('AUTH', @$attempt);
				$bystander->call('PING') for 1, 2;
			}
			is(login($node)->call('PING'), 'PONG', 'a password that has worked before does not wait');
			$from = -s $node->logfile;
		});
	is($connections[$right]->reply, 'OK', "$role logs in");

	my ($before) = slurp_file($node->logfile, $from) =~ /\A(.*?)authorized: user=$role /s;
	return (\@connections, scalar(() = $before =~ /authentication failed for role "$guessed"/g));
}

my ($connections, $count) = refusals_before('stale', [qw(app first)], [qw(stale secret)], ([qw(stale outdated)]) x 50);
is(grep({ $_->reply =~ /^-WRONGPASS/ } @$connections[ 2 .. 51 ]), 50, 'a fleet that shares a wrong password is refused, each of them');

($connections, $count) = refusals_before('app', [qw(app first)], [qw(late secret)], map { [ 'app', "guess$_" ] } 1 .. $flood);
cmp_ok($count, '<=', 2, "guesses at another role's password do not go first");

($connections, $count) = refusals_before('later', (map { [ 'later', "guess$_" ] } 1 .. 100), [qw(later secret)]);
cmp_ok($count, '<=', 2, 'nor do earlier ones at its own');
$connections = undef;

# A new worker has none of those left in its queue.
$admin->query('SELECT pm_resp_stop(); SELECT pm_resp_start()');

for my $role (qw(app nobody))
{
	my $started = time;

	is(grep({ /^-WRONGPASS/ } @{ stranger($node)->pipeline(map { "AUTH $role guess$_" } 1 .. 3) }), 3, "three guesses for $role");
	cmp_ok(time - $started, '>', 0.65, 'are refused later and later');
}

my @guessers = map { stranger($node) } 1 .. 90;
while_stopped(resp_pids($node, 'worker'), sub { $_->start(qw(AUTH nobody guess)) for @guessers });
ok(wait_for_log($node, qr/authentication failed for \d+ more attempts/), 'a flood of refusals is summed up in the log');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
