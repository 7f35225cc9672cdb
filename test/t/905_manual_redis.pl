# The page on the Redis protocol leads from nothing to a working port, and names every command.
use strict;
use warnings;
use DocSql qw(check_doc);
use PartmapTest;
use PostgreSQL::Test::Utils;
use RespClient;
use Test::More;

my $node = start_node('main');
my $port = PostgreSQL::Test::Cluster::get_free_port();
my $page = slurp_file('docs/redis.md');
my $copy = $node->basedir . '/redis.md';

sql($node, 'DROP EXTENSION partmap');
append_to_file($copy, $page =~ s/\b6379\b/$port/gr);
check_doc($node, $copy);

my ($role, $password) = $page =~ m{redis://(\w+):([\w-]+)\@};
my $client = RespClient->new($port);
is_deeply($client->pipeline("AUTH $role $password", 'SET greeting hello'), [qw(OK OK)], "the page's URL works");
is(sql($node, q{SELECT key, encode(value, 'escape') FROM cache}), 'greeting|hello', 'and SQL sees the item');

my $table = join '', $page =~ /^\|.*\n/mg;
my @commands = @{ $client->call(qw(COMMAND LIST)) };
is(@commands, $client->call(qw(COMMAND COUNT)), 'COMMAND lists all that it counts');
is_deeply([ grep { $table !~ /`\U$_\E\b/ } @commands ], [], 'the page names every command');
is_deeply(
	[ map { [ @$_[ 0 .. 5 ] ] } @{ $client->call(qw(COMMAND INFO get MSET ping)) } ],
	[ [ 'get', 2, ['readonly'], 1, 1, 1 ], [ 'mset', -3, ['write'], 1, -1, 2 ], [ 'ping', -1, [], 0, 0, 0 ] ],
	'COMMAND gives arities and key positions');
is_deeply($client->pipeline('CLIENT SETINFO LIB-NAME test', 'COMMAND DOCS', 'CONFIG GET MAXMEMORY-* save', 'INFO persistence'),
	[ 'OK', [], [ 'maxmemory-policy', 'allkeys-lru', 'save', '' ], "# Persistence\r\nloading:0\r\naof_enabled:0\r\n" ],
	'what clients send as they connect is answered');

done_testing();
