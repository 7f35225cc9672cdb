# In a map that is full, a transaction, a script or a command on several keys does all or nothing.
use strict;
use warnings;
use List::Util qw(sum0);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $rounds = $ENV{PARTMAP_FULL} ? 5000 : 300;
my $node = resp_node('main', [ extra => [qw(--encoding=UTF8 --no-locale)] ], q{partmap.resp_maps = 'public.tight, public.words'});
my $admin = session($node);
my $client = login($node);
my $big = 'x' x 100_000;
my $has_lua = $client->call('EVAL', 'return 1', 0) eq 1;

srand($ENV{SEED} // 1);

sub new_map
{
	my ($options) = @_;

	$admin->query(qq{
		SET client_min_messages = error;
		DROP FOREIGN TABLE IF EXISTS tight;
		CREATE FOREIGN TABLE tight (key text, value bytea) SERVER partmap OPTIONS (size '1MB', shards '2', $options);
		GRANT ALL ON tight TO app});
	return;
}

sub fill
{
	for my $size (3000, 100)
	{
		$client->pipeline(map { [ 'SET', "filler$size:$_", 'f' x $size ] } 1 .. 400);
	}
	return;
}

sub transaction
{
	my @commands = @_;

	return $client->pipeline('MULTI', @commands, 'EXEC')->[-1];
}

# The type, deadline and contents of each key, as one string.
sub state_of
{
	my @keys = @_;
	my @readers = ('GET %s', 'LRANGE %s 0 -1', 'ZRANGE %s 0 -1 WITHSCORES', 'SCARD %s', 'HLEN %s', 'PEXPIRETIME %s');
	my $replies = $client->pipeline(map { my $key = $_; map { sprintf $_, $key } @readers } @keys);

	return join "\n", map { ref $_ ? "@$_" : $_ // 'nil' } @$replies;
}

for my $options (q{evict 'false'}, q{evict 'volatile'})
{
	note $options;
	new_map($options);
	$client->pipeline('SET old before', 'SET n 5', 'RPUSH list a b', [ 'SADD', 'tags', 1 .. 5000 ], 'ZADD z 1 a');
	fill();
	my @keys = qw(old n list tags z new fresh);
	my $before = state_of(@keys) . $client->call('DBSIZE');

	for (['DEL old'], [ 'INCR n', 'INCR n', 'EXPIRE n 1000' ], [ 'DEL old', 'SET fresh 1', 'EXPIRE list 0' ], [ 'LPOP list 2', 'ZINCRBY z 1 a' ],
		[ 'SREM tags 1 2', 'RENAME list fresh' ], [ 'SET n 6', 'DEL filler3000:1', 'MSET n 7 old after', 'SET n 8' ])
	{
		like(transaction(@$_, [ 'SET', 'new', $big ], 'DEL z'), qr/^-EXECABORT .* OOM /, "a transaction that ends in a full map fails: @$_");
		ok(state_of(@keys) . $client->call('DBSIZE') eq $before, 'and has changed nothing');
	}

  SKIP:
	{
		skip 'built without Lua', 5 if !$has_lua;
		my @script = ('EVAL', q{redis.call('DEL', 'old') return redis.call('SET', 'new', ARGV[1])}, 0, $big);

		like($client->call(@script), qr/^-OOM /, 'so does a script');
		like(transaction('INCR n', \@script), qr/^-EXECABORT .* OOM /, 'also within a transaction');
		ok(state_of(@keys) . $client->call('DBSIZE') eq $before, 'and they have changed nothing');
		is($client->call('EVAL', q{redis.call('INCR', 'n') return redis.pcall('MSET', 'n', 9, 'old', 9, 'new', ARGV[1]).err:sub(1, 3)}, 0, $big),
			'OOM', 'a script can catch the error');
		is_deeply($client->call(qw(MGET n old)), [ 6, 'before' ], 'and then only that command is taken back');
	}

	is_deeply(transaction('SET n 7', 'DEL old'), [ 'OK', 1 ], 'a transaction that needs no room runs');
	like($client->call('RENAME', 'tags', 'k' x 4097), qr/^-ERR key exceeds/, 'RENAME needs a key that can be stored');
	my @renames = map { $client->call('RENAME', 'tags', "tags$_") . ' ' . $client->call('RENAME', "tags$_", 'tags') } 1 .. 20;
	is_deeply([ grep { !/^(?:OK OK|-OOM .* no such key)$/ } @renames ], [], 'it either moves an item or fails');
	is($client->call(qw(SCARD tags)), 5000, 'and loses nothing');
	is($admin->query(q{SELECT pm_verify('tight')}), 't', 'the map is sound');
}

note 'limits that Redis lacks';
$client->pipeline('SELECT 1', 'SET old before');
for ([ 'SET', 'k' x 4097, 1 ], [ 'HSET', 'k' x 4097, 1, 1 ], [ 'SET', 'k', 'x' x (3 << 20) ], [ 'MSET', 'k', "\xff" ])
{
	like(transaction('DEL old', $_), qr/^-EXECABORT/, "a $_->[0] that the map could never hold discards its transaction");
}
is($client->call(qw(GET old)), 'before', 'before it has changed anything');
$client->call(qw(SELECT 0));

sub random_write
{
	my ($key, $other) = map { 'k' . int rand 60 } 1, 2;
	my $value = chr(97 + rand 26) x (rand()**4 * 60_000);
	my @commands = (
		([ 'SET', $key, $value ]) x 4, [ 'SET', $key, $value, 'EX', 1000 ], [ 'DEL', $key, $other ], [ 'APPEND', $key, $value ],
		[ 'RPUSH', $key, $value ], [ 'LPOP', $key ], [ 'RENAME', $key, $other ], [ 'MSET', $key, $value, $other, 1 ], [ 'PERSIST', $key ],
		[ 'SET', "small$key" . rand, 's' x rand 2000 ]);

	return $commands[ rand @commands ];
}

note 'random transactions';
for my $options (q{evict 'false'}, q{evict 'false', sliding 'true'})
{
	my ($refused, $partial) = (0, 0);

	new_map($options);
	$client->pipeline(map { random_write() } 1 .. 60);
	for my $round (0 .. $rounds - 1)
	{
		fill() if $round % 100 == 50;
		my @commands = map { random_write() } 0 .. rand 8;
		my @keys = grep { /^(?:small)?k\d/ } map { @$_ } @commands;
		my $state = sub { state_of(@keys) =~ s/^\d{13}$/a deadline/mgr . $client->call('DBSIZE') };
		my $before = $state->();
		my $reply = transaction(@commands);

		$refused++ if !ref $reply;
		$partial++ if ref $reply ? grep { /^-OOM/ } grep { defined } @$reply : $state->() ne $before;
	}
	ok($refused > $rounds / 20 && $refused < $rounds, "with $options, $refused of $rounds transactions find no room");
	is($partial, 0, 'and none is half done');
	is($admin->query(q{SELECT pm_verify('tight')}), 't', 'the map is sound');
}
unlike(slurp_file($node->logfile), qr/could not take back/, 'all that was taken back found its room again');

note 'beside SQL';
new_map(q{evict 'false'});
$client->pipeline(map { [ 'SET', "room$_", 'r' x 3000 ] } 1 .. 30);
fill();
$client->call('DEL', map { "room$_" } 1 .. 30);
$admin->query(q{SELECT pm_clear('words')});

# SQL deletes what it has written, while transactions delete the same key and are taken back.
$admin->start(q{
	DO $$ BEGIN
		WHILE NOT pm_has('stop', 'words') LOOP
			PERFORM pm_set('started', '', map => 'words'), pm_try_set('row', '1'::bytea, map => 'tight'), pg_sleep(random() / 1000);
			PERFORM pm_delete('row', 'tight'), pg_sleep(0.002);
			IF pm_has('row', 'tight') THEN PERFORM pm_incr('returned', map => 'words'); END IF;
		END LOOP;
	END $$});
wait_until($node, q{SELECT pm_has('started', 'words')});
is(sum0(map { ref transaction('DEL row', 'SET slow 1e4000', ('INCRBYFLOAT slow 1') x 5, [ 'SET', 'new', $big ]) ? 1 : 0 } 1 .. 200),
	0, 'transactions are taken back while SQL writes');
sql($node, q{SELECT pm_set('stop', '', map => 'words')});
$admin->finish;
is($admin->query(q{SELECT pm_has('returned', 'words')}), 'f', 'and none brings back an item that SQL has deleted');

$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
