# The Redis protocol over TLS.  Which addresses make "auto" turn it on is tested in test/resp/unit.c.
use strict;
use warnings;
use PartmapDaemon;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'IO::Socket::SSL is not installed' unless eval { require IO::Socket::SSL };
my $openssl = PartmapDaemon::find_program('openssl');
my $node = resp_node('main', q{partmap.resp_buffer_memory = '16MB'});
my $admin = session($node);
my $data = $node->data_dir;

# The key has its mode before it has its name, since the supervisor tries again at moments of its own.
sub make_certificate
{
	my ($name, $mode) = @_;

	system_or_bail($openssl, qw(req -x509 -newkey rsa:2048 -nodes -days 1 -subj), "/CN=$name",
		'-keyout', "$data/new.key", '-out', "$data/server.crt");
	chmod oct $mode, "$data/new.key" or die $!;
	rename "$data/new.key", "$data/server.key" or die $!;
	return;
}

# A connection that has checked the server's present certificate, or undef.
sub secure
{
	my %options = @_;

	return scalar RespClient->new(resp_port($node), SSL_ca_file => "$data/server.crt", SSL_verifycn_scheme => 'none', %options);
}

sub start_error
{
	return $admin->sqlstate('SELECT pm_resp_start()') . $admin->errors;
}

is(login($node)->call('PING'), 'PONG', 'on loopback, "auto" is off');
reconfigure($node, tls => 'on');
if ($admin->query('SHOW ssl_library') eq '')
{
	like(start_error(), qr/^0A000.*built without OpenSSL/, 'without OpenSSL, "on" is an error');
	is(stranger($node), undef, 'and nothing listens');
	done_testing();
	exit;
}

like(start_error(), qr/^F0000.*ssl_cert_file "server.crt": No such file/, 'TLS needs a certificate');
is(stranger($node), undef, 'and nothing listens without');
make_certificate('first', '644');
like(start_error(), qr/^F0000.*ssl_key_file/, 'and a key that others cannot read');
chmod 0600, "$data/server.key" or die $!;
like(start_error(), qr/^00000/, 'but not "ssl = on"');

my $client = secure();
is($client->call(qw(GET k)), '-NOAUTH Authentication required.', 'a login is needed all the same');
is($client->call(qw(AUTH secret)), 'OK', 'and works');
my $value = join '', map { chr rand 256 } 1 .. 900_000;
is($client->call('SET', 'big', $value), 'OK', 'a value of many records is stored');
is(grep({ $_ eq $value } @{ $client->pipeline(('GET big') x 20) }), 20, 'and comes back, though the socket fills up');
is($client->pipeline(('INCR n') x 5000)->[-1], 5000, 'a long pipeline');

my $plain = stranger($node);
unlike($plain->call(qw(AUTH secret)), qr/OK/, 'a client without TLS gets nowhere');
ok(wait_for_log($node, qr/the TLS handshake failed/), 'which is logged');

my @stalled = map { stranger($node) } 1 .. 40;
$_->send_bytes("\x16\x03\x01\x01") for @stalled;
is(secure()->call(qw(AUTH secret)), 'OK', 'unfinished handshakes hold up nobody');
ok(wait_for_log($node, qr/too many TLS handshakes are under way/), 'and only so many are kept');

ok(secure(SSL_version => 'TLSv1_2'), 'TLS 1.2 is accepted');
make_certificate('second', '600');
is(secure(), undef, 'a new certificate is not used');
$node->append_conf('postgresql.conf', "ssl_min_protocol_version = 'TLSv1.3'");
$node->reload;
poll('it has reloaded', sub { secure() });
is($client->call('PING'), 'PONG', 'until a reload, which closes no connection');
is(secure(SSL_version => 'TLSv1_2'), undef, "the server's ssl_min_protocol_version holds");

$node->append_conf('postgresql.conf', "ssl_cert_file = 'missing.crt'");
$node->reload;
wait_for_log($node, qr/ssl_cert_file "missing.crt"/);
ok(secure(), 'a reload with a bad certificate keeps the old one');

reconfigure($node, tls => 'off');
$admin->query('SELECT pm_resp_start()');
is(login($node)->call(qw(GET n)), 5000, '"off" is off');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
