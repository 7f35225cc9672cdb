# Who may log in over the Redis protocol, and what each role may do there.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = resp_node('main',
	q{partmap.resp_roles = 'app, legacy, expired, no_login, no_password, no_connect, missing, slow, "Mixed Case", few'});
my $admin = session($node);
my $refusal = '-WRONGPASS invalid username-password pair or user is disabled.';
my $zeroes = 'A' x 43 . '=';

$admin->query(qq{
	CREATE ROLE unlisted LOGIN PASSWORD 'secret';
	CREATE ROLE expired LOGIN PASSWORD 'secret' VALID UNTIL '2001-01-01';
	CREATE ROLE no_login PASSWORD 'secret';
	CREATE ROLE no_password LOGIN;
	CREATE ROLE no_connect LOGIN PASSWORD 'secret';
	CREATE ROLE slow LOGIN;
	UPDATE pg_authid SET rolpassword = 'SCRAM-SHA-256\$2000000000:AAAA\$$zeroes:$zeroes' WHERE rolname = 'slow';
	CREATE ROLE "Mixed Case" LOGIN PASSWORD 'secret';
	CREATE ROLE few LOGIN PASSWORD 'secret';
	SET password_encryption = md5;
	CREATE ROLE legacy LOGIN PASSWORD 'secret';
	RESET password_encryption;
	REVOKE CONNECT ON DATABASE postgres FROM PUBLIC;
	GRANT CONNECT ON DATABASE postgres TO app, legacy, expired, no_login, no_password, unlisted, slow, "Mixed Case", few});

sub auth
{
	my @credentials = @_;

	return stranger($node)->call('AUTH', @credentials);
}

note 'logging in';
is(stranger($node)->call(split ' '), '-NOAUTH Authentication required.', "$_ needs a login")
  for 'GET k', 'PING', 'INFO', 'SELECT 1', 'MULTI', 'CONFIG GET *', 'COMMAND', 'CLIENT ID';
is(auth('app', 'secret'), 'OK', 'a SCRAM password');
is(auth('legacy', 'secret'), 'OK', 'an MD5 password');
is(auth('Mixed Case', 'secret'), 'OK', 'a quoted name');
for my $credentials (['secret'], [ 'default', 'secret' ])
{
	my $client = stranger($node);

	$client->call('AUTH', @$credentials);
	like($client->call(qw(CLIENT INFO)), qr/ user=app /, "AUTH @$credentials is for the first role");
}

is(auth($_, 'hunter2'), $refusal, "a wrong password of $_") for qw(app legacy);
is(auth($_, 'secret'), $refusal, "the role $_ gets the same answer")
  for qw(nobody unlisted expired no_login no_password no_connect missing slow APP), "a\nb", '';
is(auth('app', $_), $refusal, 'so does a password of ' . length . ' bytes') for '', "secret\0", 'x' x 2000;
is(auth($_, $admin->query("SELECT rolpassword FROM pg_authid WHERE rolname = '$_'")), $refusal, "the stored secret of $_ is no password")
  for qw(app legacy);

my $log = slurp_file($node->logfile);
like($log, qr/authentication failed for role "app" from 127\.0\.0\.1:\d+\n.*DETAIL:  The password does not match/, 'a failure is logged');
like($log, qr/for role "unlisted" .*\n.*not in partmap.resp_roles/, 'with its cause');
like($log, qr/for role "a\?b"/, 'with no control character');
unlike($log, qr/hunter2/, 'and without the password');

$admin->query(q{ALTER ROLE legacy PASSWORD 'other'});
is(auth('legacy', 'secret'), $refusal, 'a password that has worked is refused once it is changed');
is(auth('legacy', 'other'), 'OK', 'and the new one works');
$admin->query(q{ALTER ROLE legacy VALID UNTIL '2001-01-01'});
is(auth('legacy', 'other'), $refusal, 'until it expires');

$node->append_conf('pg_hba.conf', 'host all all 127.0.0.1/32 reject');
$node->reload;
is(auth('app', 'secret'), 'OK', 'pg_hba.conf is not read');

note 'each command needs just the privileges of its SQL twin';
my %needs = (
	'SELECT' => [ 'GET k', 'GETEX k', 'MGET k l', 'STRLEN k', 'EXISTS k', 'TYPE k', 'TTL k', 'PTTL k', 'EXPIRETIME k',
		'PEXPIRETIME k', 'SCAN 0', 'KEYS *', 'DBSIZE' ],
	'INSERT' => [ 'SETNX k 1', 'SET k 1 NX', 'MSETNX k 1 l 1' ],
	'UPDATE' => [ 'SET k 1 XX', 'EXPIRE k 99', 'PEXPIRE k 99999', 'EXPIREAT k 1', 'PEXPIREAT k 1', 'PERSIST k', 'TOUCH k' ],
	'DELETE' => [ 'DEL k', 'UNLINK k' ],
	'TRUNCATE' => ['FLUSHDB'],
	'INSERT UPDATE' => [ 'SET k 1', 'SET k 1 EX 99', 'SETEX k 99 1', 'PSETEX k 99999 1', 'MSET k 1 l 1' ],
	'SELECT INSERT' => ['SET k 1 NX GET'],
	'SELECT UPDATE' => [ 'GETEX k EX 99', 'GETEX k PERSIST', 'SET k 1 XX GET' ],
	'SELECT DELETE' => ['GETDEL k'],
	'SELECT INSERT DELETE' => ['RENAMENX k k'],
	'SELECT INSERT UPDATE DELETE' => ['RENAME k k'],
	'SELECT INSERT UPDATE' => [ 'SET k 1 GET', 'GETSET k 1', 'APPEND k 1', 'INCR k', 'DECR k', 'INCRBY k 1', 'DECRBY k 1', 'INCRBYFLOAT k 1' ]);
my $few = login($node, 'few');

for my $privileges (sort keys %needs)
{
	my @needed = split ' ', $privileges;
	my $commands = $needs{$privileges};

	$admin->query('REVOKE ALL ON cache FROM few; GRANT ' . join(', ', @needed) . ' ON cache TO few');
	is_deeply([ grep { /^-[A-Z]/ } grep { defined } @{ $few->pipeline(@$commands) } ], [], "$privileges is enough for @$commands");
	for my $missing (@needed)
	{
		$admin->query("GRANT ALL ON cache TO few; REVOKE $missing ON cache FROM few");
		is(grep({ /^-NOPERM .* it needs $missing on/ } @{ $few->pipeline(@$commands) }), @$commands, "none runs without $missing");
	}
}

$admin->query('REVOKE ALL ON cache FROM few');
login($node)->call(qw(SET k 1));
unlike($few->call('INFO'), qr/db0/, 'INFO does not count the items of a map that the role cannot read');
like(login($node)->call('INFO'), qr/db0:keys=\d/, 'as it does for others');

$admin->query('GRANT TRUNCATE ON cache TO few');
like($few->call('FLUSHALL'), qr/^-NOPERM/, 'FLUSHALL needs TRUNCATE on every map');
is_deeply(login($node)->pipeline('GET k', 'SELECT 1', 'SET k 1', 'FLUSHALL', 'DBSIZE', 'SELECT 0', 'DBSIZE'),
	[ 1, 'OK', 'OK', 'OK', 0, 'OK', 0 ], 'and clears none or all');

$admin->query('GRANT SELECT ON words TO few');
like($few->pipeline('MULTI', 'GET k', 'EXEC')->[2], qr/^-EXECABORT/, 'a command that is not allowed spoils a transaction');
is_deeply($few->pipeline('MULTI', 'SELECT 1', 'GET k', 'SELECT 0', 'EXEC')->[4], [ 'OK', undef, 'OK' ], 'which goes by its own SELECTs');
$few->pipeline('SELECT 1', 'MULTI', 'GET k');
$admin->query('REVOKE SELECT ON words FROM few');
like($few->call('EXEC')->[0], qr/^-NOPERM/, 'and is checked again at EXEC');

$admin->query('GRANT pg_read_all_data TO few');
is($few->call(qw(GET k)), undef, 'a membership counts');
$admin->query('REVOKE pg_read_all_data FROM few');
like($few->call(qw(GET k)), qr/^-NOPERM/, 'until it is revoked');
$admin->query('GRANT SELECT ON words TO few; REVOKE USAGE ON SCHEMA public FROM PUBLIC');
like($few->call(qw(GET k)), qr/^-NOPERM/, 'a grant is of no use without USAGE on the schema');
$admin->query('GRANT USAGE ON SCHEMA public TO PUBLIC');

note 'a role that may no longer log in loses its connections, even idle ones';
my $bystander = login($node);
for my $change (
	[ 'ALTER ROLE few NOLOGIN', 'ALTER ROLE few LOGIN' ],
	[ 'REVOKE CONNECT ON DATABASE postgres FROM few', 'GRANT CONNECT ON DATABASE postgres TO PUBLIC' ],
	[ 'ALTER ROLE few RENAME TO other', 'ALTER ROLE other RENAME TO few' ],
	[ q{BEGIN; DROP OWNED BY few; DROP ROLE few; CREATE ROLE few LOGIN PASSWORD 'secret'; COMMIT}, 'SELECT' ])
{
	$few = login($node, 'few');
	$admin->query($change->[0]);
	is($few->reply, '(closed)', $change->[0]);
	$admin->query($change->[1]);
}
$few = login($node, 'few');
reconfigure($node, roles => 'app');
is($few->reply, '(closed)', 'and so does one that is taken off the list');
is($bystander->call('PING'), 'PONG', 'others stay');

note 'a REVOKE holds even if the catalog cannot be read';
my ($worker) = resp_pids($node, 'worker');
my $idle = login($node);
while_stopped($worker, sub { $admin->query('REVOKE SELECT ON cache FROM app; ALTER ROLE app CONNECTION LIMIT 9; BEGIN; LOCK pg_authid') });
$bystander->start(qw(GET k));
is($idle->call('PING'), 'PONG', 'the worker goes on');
ok(!$bystander->has_input(0.2), 'commands on maps wait');
$admin->query('COMMIT');
like($bystander->reply, qr/^-NOPERM/, 'and are then refused');

is(sqlstate($node, "SET ROLE app; SELECT pm_resp_$_()"), '42501', "pm_resp_$_ is for superusers") for qw(start stop);
$admin->query('GRANT EXECUTE ON FUNCTION pm_resp_stop TO app');
is(sqlstate($node, 'SET ROLE app; SELECT pm_resp_stop()'), '42501', 'whatever is granted');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
