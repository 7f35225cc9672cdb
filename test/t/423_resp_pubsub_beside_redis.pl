# Several connections send seeded random commands of pub/sub, and each gets what it gets from a real Redis.
use strict;
use warnings;
use Data::Dumper;
use PartmapDaemon;
use PartmapFaults;
use PartmapResp;
use Test::More;

my $program = PartmapDaemon::find_program('redis-server');
my $steps = $ENV{PARTMAP_FULL} ? 40_000 : 2000;
my $seed = $ENV{SEED} // 1;

my $node = resp_node('main', 'partmap.resp_workers = 3');
my $redis_port = PostgreSQL::Test::Cluster::get_free_port();
my $redis = PartmapDaemon->new(
	[ $program, '--port', $redis_port, qw(--bind 127.0.0.1 --databases 2 --requirepass secret --save), '', '--dir', $node->basedir ],
	sub { RespClient->new($redis_port) });

sub redis_login
{
	my $client = RespClient->new($redis_port);

	$client->call(qw(AUTH secret));
	return $client;
}

# Later releases reword some errors, and put a client's own message after the reply to its PUBLISH.
my $is_7_0 = redis_login()->info('redis_version') =~ /^7\.0\./;
my $has_scripts = login($node)->call('EVAL', 'return 1', 0) eq '1';

my @channels = ('a', 'b', 'ab', 'news:1', "\0\xff", "a b\r\n", '*', 'c' x 300);
my @patterns = ('*', 'a*', '?', '[ab]', 'news:*', '\*', '*b', 'a', '*c*c', '[^a]*');

sub pick { my @choices = @_; return $choices[ rand @choices ] }
sub some { my ($least, $most, @choices) = @_; return map { pick(@choices) } 1 .. $least + rand($most - $least + 1) }
sub publish { return [ 'PUBLISH', pick(@channels), pick('', 'hello', "\r\n\0", 'm' x 5000) ] }

# Each makes the commands of one step.  Within EXEC, Redis puts a client's own messages among the replies,
# so only those that do not subscribe publish there or in a script.
my @makers = (
	(sub { publish() }) x 8,
	(sub { [ 'SUBSCRIBE', some(1, 3, @channels) ] }) x 2,
	(sub { [ 'UNSUBSCRIBE', some(0, 2, @channels) ] }) x 3,
	sub { [ 'PSUBSCRIBE', some(1, 2, @patterns) ] },
	(sub { [ 'PUNSUBSCRIBE', some(0, 1, @patterns) ] }) x 3,
	sub { [ 'PUBSUB', 'CHANNELS', some(0, 1, @patterns) ] },
	sub { pick([ 'PUBSUB', 'NUMSUB', some(0, 3, @channels) ], [ 'pubsub', 'numpat' ]) },
	sub { pick(['PING'], [ 'PING', 'x' ], [qw(GET nothing)], [ 'SELECT', pick(0, 1) ], ['NOSUCH'], [qw(CLIENT GETNAME)]) },
	sub {
		pick(['SUBSCRIBE'], ['PSUBSCRIBE'], [qw(PUBLISH a)], ['PUBSUB'], [qw(PUBSUB NUMPAT x)], [qw(PUBSUB CHANNELS a b)],
			[qw(CLIENT LIST x)], [qw(CLIENT LIST TYPE x)], [qw(CLIENT LIST ID x)], [qw(CLIENT LIST TYPE master)]);
	},
	sub { rand() < 0.3 ? (['RESET'], [ 'HELLO', pick(2, 3), qw(AUTH default secret) ]) : [ 'HELLO', pick(2, 3) ] },
	sub { ['UNSUBSCRIBE'], ['PUNSUBSCRIBE'], ['MULTI'], publish(), publish(), [ pick(qw(EXEC EXEC DISCARD)) ] },
	sub { ['MULTI'], [ 'SUBSCRIBE', pick(@channels) ], ['PING'], [ pick(qw(PSUBSCRIBE UNSUBSCRIBE)), 'a' ], ['EXEC'] },
	sub {
		['UNSUBSCRIBE'], ['PUNSUBSCRIBE'],
		  $has_scripts ? [ 'EVAL', q{return redis.call('PUBLISH', ARGV[1], ARGV[2])}, 0, @{ publish() }[ 1, 2 ] ] : ();
	});

sub shown
{
	my ($value) = @_;

	return Data::Dumper->new([$value])->Useqq(1)->Indent(0)->Terse(1)->Dump;
}

# All that a connection is sent up to a mark, but for what may differ: who the server is, and the order
# of channels, of the patterns that one message matches, and of the subscriptions that end together.
sub replies_so_far
{
	my ($client) = @_;
	my (@replies, @ended, @matches);

	$client->start(qw(PING mark));
	while (my $reply = $client->typed_reply)
	{
		my ($type, $value) = @$reply;
		my $kind = ref $value && @$value ? $value->[0][1] // '' : '';

		last if (ref $value ? $kind eq 'pong' && $value->[1][1] : $value // '') eq 'mark';
		$reply->[1] =~ s/ .*//s if $type eq '-' && !$is_7_0;
		$reply->[1] = @$value if $kind eq 'server';
		push @ended, shown(splice @$value, 1, 1) if $kind =~ /unsubscribe$/;
		@$value = sort { $a->[1] cmp $b->[1] } @$value if ref $value && $kind !~ /message|server|pong/ && !grep { $_->[0] ne '$' } @$value;
		push @matches, shown(splice @$value, 1, 1) if $kind eq 'pmessage';
		push @replies, shown($reply);
	}
	return join "\n", ($is_7_0 ? @replies : sort @replies), sort(@ended), sort @matches;
}

srand $seed;
my @pairs = map { [ $_, redis_login() ] } map { login_on_each_worker($node, 3) } 1, 2;
my ($difference, $messages) = ('', 0);

for (my $step = 0; $step < $steps && $difference eq ''; $step++)
{
	my $actor = pick(@pairs);
	my @commands = pick(@makers)->();

	$_->send_bytes(join '', map { RespClient::encode(@$_) } @commands) for @$actor;

	# The others are asked only now and then, so that messages pile up for them.
	for my $pair ($actor, $step == $steps - 1 || rand() < 0.2 ? @pairs : ())
	{
		my ($ours, $theirs) = map { replies_so_far($_) } @$pair;

		$messages += () = $theirs =~ /"p?message"/g;
		$difference ||= join "\n", map { s/(.)\1{99,}/$1.../gr } shown(\@commands), "partmap:\n$ours", "Redis:\n$theirs" if $ours ne $theirs;
	}
}
ok($difference eq '', "$steps steps of six connections on three workers, in RESP2 and RESP3") or diag "with SEED=$seed:\n$difference";
cmp_ok($messages, '>', $steps / 10, 'many of which were messages');

$node->stop;
never_crashed($node);

done_testing();
