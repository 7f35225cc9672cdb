# Scripts among several workers and roles: their cache, their atomicity and their privileges.
use strict;
use warnings;
use Digest::SHA qw(sha1_hex);
use List::Util qw(sum);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my @roles = map { "role$_" } 1 .. 20;
my $node = resp_node('main', 'partmap.resp_workers = 2', "partmap.resp_roles = '" . join(', ', 'app', 'reader', @roles) . "'");
need_lua($node);
sql($node, join '', q{SET password_encryption = 'md5';}, map({ "CREATE ROLE $_ LOGIN PASSWORD 'secret';" } 'reader', @roles),
	'GRANT SELECT ON cache TO reader');
my ($one, $two) = login_on_each_worker($node, 2);

is( $one->call('EVAL', q{redis.call('select', 1) return redis.call('set', 'first', 'x')}, 0),
	'OK', 'a script can be the first to write to a map that it selects');
is(sql($node, q{SELECT pm_get('first', 'words')}), 'x', 'and SQL sees that');

my $loaded = $one->call(qw(SCRIPT LOAD), q{return 'loaded'});
$one->call('EVAL', q{return 'sent'}, 0);
is_deeply($two->pipeline("EVALSHA $loaded 0", 'EVALSHA ' . sha1_hex(q{return 'sent'}) . ' 0'),
	[qw(loaded sent)], 'a worker runs the scripts that another was given');
$two->call(qw(SCRIPT FLUSH));
like($one->call('EVALSHA', $loaded, 0), qr/^-NOSCRIPT/, 'SCRIPT FLUSH holds for all workers');

# An application that writes its values into its scripts never sends the same one twice.
my $busy = sha1_hex(q{return 'busy'});
$one->pipeline([ qw(SCRIPT LOAD), q{return 'loaded'} ], [ 'EVAL', q{return 'busy'}, 0 ]);
is_deeply($one->pipeline(map { ([ 'EVAL', "return $_", 0 ], "EVALSHA $busy 0") } 1 .. 2500),
	[ map { ($_, 'busy') } 1 .. 2500 ], 'a script in use stays among thousands that come once');
is($one->info('number_of_cached_scripts'), 1024, 'the number of scripts is bounded');
is_deeply($two->call(qw(SCRIPT EXISTS), $loaded, map { sha1_hex("return $_") } 1, 2500), [ 1, 0, 1 ], 'the oldest go, but for loaded ones');
is($two->call('EVALSHA', sha1_hex('return 2000'), 0), 2000, 'those that stay are whole');

my @long = map { "return $_ --" . 'x' x 300_000 } 1 .. 20;
$one->call(qw(SCRIPT LOAD), $_) for @long;
is(sum(@{ $one->call(qw(SCRIPT EXISTS), map { sha1_hex($_) } @long) }), 6, 'their bytes are bounded');
is($two->call('EVALSHA', sha1_hex($long[15]), 0), 16, 'a long script reaches another worker whole');

my $longest = 'return 5 --' . 'x' x 600_000;
like($one->call(qw(SCRIPT LOAD), $longest), qr/^-ERR a script of over 524288 bytes cannot be loaded/, 'a script can be too long to load');
is($one->call('EVAL', $longest, 0), 5, 'but not to run');

# A read and a write, between which another worker's command would lose a count or be seen.
my $move = q{local n = tonumber(redis.call('get', 'up') or 0) redis.call('set', 'up', n + 1) return redis.call('set', 'down', -n - 1)};
my $wait = in_parallel(
	map {
		my $client = $_;
		sub {
			my $torn = 0;

			for (1 .. 100)
			{
				my $replies = $client->pipeline(([ 'EVAL', $move, 0 ], 'MGET up down') x 5);

				$torn += grep { ref && sum(@$_) != 0 } @$replies;
			}
			return $torn;
		}
	} $one, $two);
is_deeply([ $wait->() ], [ 0, 0 ], 'no client sees a script half done');
is($one->call('GET', 'up'), 1000, 'and no count is lost');

my $reader = login($node, 'reader');
my $any = 'return redis.call(unpack(ARGV))';
is($reader->call('EVAL', $any, 0, qw(GET up)), 1000, 'a script can do what its caller may');
like($reader->call('EVAL', $any, 0, split ' '), qr/^-NOPERM/, "but not $_") for 'SET up 0', 'DEL up', 'EXPIRE up 0', 'FLUSHDB';
like($reader->call('EVAL', q{redis.call('select', 1) return redis.call('get', 'first')}, 0), qr/^-NOPERM/, 'nor read another map');
like($reader->call('EVAL', $any, 0, qw(AUTH app secret)), qr/^-ERR This Redis command is not allowed/, 'nor become another role');
like($reader->call('EVALSHA', sha1_hex($move), 0), qr/^-NOPERM/, 'whoever sent the script first');
sql($node, 'REVOKE SELECT ON cache FROM reader');
like($reader->call('EVAL', $any, 0, qw(GET up)), qr/^-NOPERM/, 'a REVOKE holds for the next script');
like(stranger($node)->call(@$_), qr/^-NOAUTH/, "$_->[0] needs a login") for [ 'EVAL', 'return 1', 0 ], [qw(SCRIPT FLUSH)];

is_deeply(
	[ map { $one->call('AUTH', $_, 'secret'); $one->call('EVAL', 'return ARGV[1]', 0, $_) } @roles, @roles ],
	[ @roles, @roles ], 'more roles than a worker has interpreters take turns');

$node->stop;
never_crashed($node);

done_testing();
