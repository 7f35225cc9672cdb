# Seeded random commands get the same replies as from a real Redis, however they are sent.
use strict;
use warnings;
use Data::Dumper;
use List::Util qw(min);
use PartmapDaemon;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use RandomCollections qw(align_members collection_makers);
use RespRandom qw(add_random_scripts random_commands);
use Test::More;

my $program = PartmapDaemon::find_program('redis-server');
my $scale = $ENV{PARTMAP_FULL} ? 20 : 1;
my $seed = $ENV{SEED} // 1;

my $node = resp_node('main', q{partmap.resp_maps = 'public.cache, public.strict'});
sql($node, q{
	CREATE FOREIGN TABLE strict (key text, value bytea) SERVER partmap OPTIONS (size '16MB', evict 'false');
	GRANT ALL ON strict TO app});

my $redis_port = PostgreSQL::Test::Cluster::get_free_port();
my $redis = PartmapDaemon->new(
	[ $program, '--port', $redis_port, qw(--bind 127.0.0.1 --databases 2 --requirepass secret --save), '', '--dir', $node->basedir ],
	sub { RespClient->new($redis_port) });

# Later releases reword some errors.
my $is_7_0 = do {
	my $client = RespClient->new($redis_port);

	$client->call('AUTH', 'secret');
	$client->info('redis_version') =~ /^7\.0\./;
};

sub connect_both
{
	return (stranger($node), RespClient->new($redis_port));
}

sub shown
{
	my ($value) = @_;

	return Data::Dumper->new([$value])->Useqq(1)->Indent(0)->Terse(1)->Dump;
}

sub sort_keys
{
	my ($list) = @_;

	@{ $list->[1] } = sort { $a->[1] cmp $b->[1] } @{ $list->[1] } if ref $list->[1];
	return;
}

# Takes out of both replies what may differ: the order of keys, the clock, and who the server is.
sub align
{
	my ($command, $ours, $theirs) = @_;
	my $name = uc $command->[0];

	return if !$ours || !$theirs || $ours->[0] ne $theirs->[0];
	if ($ours->[0] eq '-')
	{
		$_->[1] =~ s/ .*//s for $is_7_0 ? () : ($ours, $theirs);
		return;
	}
	return if $ours->[0] eq '+';

	if ($name =~ /^(P?)(?:TTL|EXPIRETIME)$/)
	{
		$ours->[1] = $theirs->[1] if min($ours->[1], $theirs->[1]) > 0 && abs($ours->[1] - $theirs->[1]) < ($1 ? 1e6 : 1e3);
	}
	for my $reply ($ours, $theirs)
	{
		align_members($name, $reply, $is_7_0);
		sort_keys($name eq 'KEYS' ? $reply : $reply->[1][1]) if $name =~ /^(?:KEYS|SCAN)$/;
		$_->[1] =~ s/^[\d.]+$/number/ for $name eq 'TIME' ? @{ $reply->[1] } : $name eq 'HELLO' ? @{ $reply->[1] }[ 3, 7 ] : ();
	}

	# Redis 8 lists a module of its own.
	$theirs->[1][-1][1] = [] if $name eq 'HELLO';
	return;
}

# Reads the replies to these commands from both, and returns the first difference, or ''.
sub compare
{
	my ($clients, $queued, @commands) = @_;

	for my $command (@commands)
	{
		my ($ours, $theirs) = map { $_->typed_reply } @$clients;

		align($command, $ours, $theirs);
		if ($command->[0] eq 'EXEC' && $ours && ref $ours->[1] && ref $theirs->[1])
		{
			align($queued->[$_], $ours->[1][$_], $theirs->[1][$_]) for 0 .. $#$queued;
		}
		return join "\n", map { substr $_, 0, 2000 } shown($command), 'partmap: ' . shown($ours), 'Redis:   ' . shown($theirs), shown($queued)
		  if shown($ours) ne shown($theirs);

		@$queued = () if $command->[0] eq 'MULTI' && $theirs->[1] eq 'OK';
		push @$queued, $command if $theirs && $theirs->[0] eq '+' && $theirs->[1] eq 'QUEUED';
	}
	return '';
}

# Sends the commands in groups of the given size, ours through the function.
sub same_replies
{
	my ($name, $commands, $group, $send) = @_;
	my @clients = connect_both();
	my @left = @$commands;
	my ($difference, @queued) = ('');

	while ($difference eq '' && (my @sent = splice @left, 0, $group))
	{
		my $bytes = join '', map { RespClient::encode(@$_) } @sent;

		$send ? $send->($clients[0], $bytes) : $clients[0]->send_bytes($bytes);
		$clients[1]->send_bytes($bytes);
		$difference = compare(\@clients, \@queued, @sent);
	}
	return ok($difference eq '', @$commands . " commands $name") || diag "with SEED=$seed:\n$difference";
}

# A round trip of another client makes sure that the worker has read each byte before the next comes.
my $bystander = login($node);

sub byte_by_byte
{
	my ($client, $bytes) = @_;

	for my $byte (split //, $bytes)
	{
		$client->send_bytes($byte);
		$bystander->call('PING');
	}
	return;
}

# A script's errors can be anywhere in its reply, so their texts must match.
add_random_scripts() if $is_7_0 && $bystander->call('EVAL', 'return 1', 0) eq '1';

srand $seed;
for my $version (2, 3)
{
	my @start = ([ 'HELLO', $version, qw(AUTH default secret) ], map { ([ 'SELECT', $_ ], ['FLUSHDB']) } 1, 0);

	same_replies("in RESP$version, one at a time", [ @start, random_commands(2000 * $scale) ], 1);
	same_replies("in RESP$version, pipelined", [ @start, random_commands(8000 * $scale) ], 200);
	same_replies("in RESP$version, with collections", [ @start, random_commands(5000 * $scale, collection_makers()) ], 50);
	same_replies("in RESP$version, cut at every byte",
		[ @start, grep { length(join '', @$_) < 200 || $_->[0] eq 'EXISTS' } random_commands(120 * $scale) ], 10, \&byte_by_byte);
}

same_replies(
	'on logging in and out',
	[
		map { [ split ' ' ] } 'GET k', 'PING', 'NOSUCH', 'GET', 'MULTI', 'EXEC', 'HELLO', 'HELLO 3', 'AUTH', 'AUTH wrong',
		'AUTH nobody secret', 'AUTH a b c', 'HELLO 3 AUTH default wrong', 'HELLO 4', 'HELLO x', 'HELLO 3 AUTH default',
		'HELLO 3 MORE', 'RESET', 'AUTH secret', 'AUTH wrong', 'HELLO', 'HELLO 3 SETNAME me', 'CLIENT GETNAME', 'GET nothing',
		'CONFIG GET databases', 'CONFIG GET nothing', 'CONFIG GET', 'COMMAND INFO nothing', 'SELECT 1', 'SET here 1', 'MULTI',
		'RESET', 'GET here', 'AUTH default secret', 'GET here', 'CLIENT GETNAME', 'EXEC', 'MULTI', 'QUIT'
	],
	1);

# Each is followed by a PING, whose reply shows whether the connection goes on.
for my $bytes (
	"PING\r\n", "ping\n", "\r\n\n  \r\n", "*0\r\n", "*-1\r\n", "*-10\r\n", "  ECHO \t a  \r\n", qq{ECHO "a b\\n\\x41\\x4\\"\\q"\r\n},
	qq{ECHO 'a\\'b\\n'\r\n}, qq{ECHO a"b c"\r\n}, qq{ECHO ""\r\n}, qq{ECHO "a\r\n}, qq{ECHO "a"b\r\n}, qq{ECHO 'a\r\n},
	"SET proto HTTP/1.1\r\n", "*x\r\n", "*01\r\n", "*3000000000\r\n", "*1\r\nPING\r\n", "*1\r\n\$-1\r\n", "*1\r\n\$x\r\n",
	"*1\r\n\$04\r\n", "*1\r\n\$2000000000\r\n", "POST / HTTP/1.1\r\n", "Host: localhost\r\n")
{
	my @replies = map {
		my $client = $_;

		$client->call('AUTH', 'secret');
		$client->send_bytes("${bytes}PING last\r\n");
		my @got = ($client->reply);
		push @got, $client->reply while $got[-1] !~ /^(?:last|\(closed\))$/;
		\@got;
	} connect_both();

	is_deeply($replies[0], $replies[1], 'the same for ' . shown($bytes));
}

is(sql($node, q{SELECT pm_verify('cache') AND pm_verify('strict')}), 't', 'the maps are sound');
$node->stop;
never_crashed($node);

done_testing();
