# A mistake in the settings of the Redis protocol gets a warning or an error that names its cause.
use strict;
use warnings;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node('main');
my $admin = session($node);

$admin->query(q{
	LOAD 'partmap';
	CREATE ROLE "Shop" LOGIN PASSWORD 'secret';
	CREATE ROLE no_login PASSWORD 'secret';
	CREATE ROLE no_password LOGIN;
	CREATE FOREIGN TABLE "Pages" (key text, value bytea) SERVER partmap});

# The SQLSTATE and the messages of a statement, on one line.
sub outcome
{
	my ($statement) = @_;

	$admin->errors;
	return ($admin->sqlstate($statement) . ' ' . $admin->errors) =~ tr/\n/ /r;
}

# The same of pm_resp_start(), with these settings in the file and nothing running.
sub start_with
{
	my %settings = @_;

	$admin->query('SELECT pm_resp_stop()');
	reconfigure($node, maps => 'public.cache', roles => 'app', workers => 1, tls => 'auto', %settings);
	return outcome('SELECT pm_resp_start()');
}

note 'roles';
my %warnings = (
	'ap' => qr/role "ap" in partmap.resp_roles does not exist/,
	'app, Shop' => qr/role "shop" in partmap.resp_roles does not exist.*Write "Shop"/,
	'"APP"' => qr/role "APP" in partmap.resp_roles does not exist.*Write app/,
	'no_login' => qr/role "no_login" .* lacks LOGIN/,
	'no_password' => qr/role "no_password" .* lacks a password/);
for my $roles (sort keys %warnings)
{
	like(outcome("ALTER SYSTEM SET partmap.resp_roles = '$roles'"), qr/^00000 .*WARNING: .*$warnings{$roles}/, "ALTER SYSTEM warns of $roles");
	$admin->query('ALTER SYSTEM RESET partmap.resp_roles');
	like(start_with(roles => $roles), qr/^00000 .*WARNING: .*$warnings{$roles}/, 'and so does pm_resp_start');
}
like(outcome('SELECT pm_resp_start()'), $warnings{no_password}, 'also when the protocol is running');
reconfigure($node, roles => 'app, reloaded');
ok(wait_for_log($node, qr/WARNING:  role "reloaded" in partmap.resp_roles does not exist/), 'at a reload the log does');
unlike(outcome('SELECT 1'), qr/WARNING/, 'and other connections are not bothered');
unlike(start_with(roles => 'app, "Shop"'), qr/resp_roles/, 'a list that is right gets no warning');

note 'lists';
for my $case (
	[ maps => 'public.cache,', qr/empty entry/ ],
	[ maps => ',public.cache', qr/empty entry/ ],
	[ maps => 'public.cache, ,public.words', qr/empty entry/ ],
	[ maps => 'public.cache public.words', qr/Put commas between/ ],
	[ maps => 'public."cache', qr/quote is not closed/ ],
	[ maps => 'public.cache, words', qr/"words" is not a schema and a name/ ],
	[ maps => 'postgres.public.cache', qr/is not a schema and a name/ ],
	[ roles => 'app,', qr/empty entry/ ],
	[ roles => 'app other', qr/Put commas between/ ],
	[ listen_addresses => '127.0.0.1,', qr/empty entry/ ])
{
	my ($name, $value, $cause) = @$case;

	like(outcome("ALTER SYSTEM SET partmap.resp_$name = '$value'"), qr/^22023 .*$cause/, "$name = $value");
}
like(start_with(maps => 'public.Pages'), qr/^42P01 .*map public.pages does not exist.*double quotes/, "a map's name in the wrong case");

note 'PostgreSQL passes over a value in the file that is not valid';
like(start_with(workers => 100), qr/^00000 .*WARNING: .*100 is outside the valid range for parameter "partmap.resp_workers"/, 'a number');
like(start_with(tls => 'yes please'), qr/^00000 .*WARNING: .*invalid value for parameter "partmap.resp_tls"/, 'a word');
for my $name (qw(maps roles))
{
	start_with($name => '');
	like(start_with($name => $name eq 'maps' ? 'public.cache,' : 'app,'),
		qr/^22023 .*ERROR: .*invalid value for parameter "partmap.resp_$name".*empty entry/, "$name, which is then not called unset");
}

note 'a restart';
like(start_with(), qr/^00000 .*WARNING: .*will not start again after a restart.*shared_preload_libraries/, 'without preloading there is a warning');
$admin->query('ALTER SYSTEM SET shared_preload_libraries = partmap');
unlike(start_with(), qr/WARNING/, 'but none once the next start will preload');
$admin->quit;
$node->restart;
poll('it listens', sub { stranger($node) });
is(($node->psql('postgres', 'SELECT pm_resp_start()'))[2], '', 'nor after that');

$node->stop;
never_crashed($node);

done_testing();
