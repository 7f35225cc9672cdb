# WATCH notices every change of its keys, whoever makes it, and no other.
use strict;
use warnings;
use List::Util qw(sum);
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use Test::More;

my $node = resp_node(
	'main',
	'partmap.resp_workers = 2',
	q{partmap.resp_maps = 'public.words, public.small'},
	q{partmap.resp_roles = 'app, blind'});
sql($node, q{
	CREATE FOREIGN TABLE small (key text, value text) SERVER partmap OPTIONS (size '1MB', shards '1', sliding 'true');
	CREATE ROLE blind LOGIN PASSWORD 'secret';
	GRANT ALL ON small TO app;
	GRANT INSERT, UPDATE ON words TO blind;
	CREATE TABLE users (id text);
	CREATE TRIGGER forget AFTER INSERT ON users FOR EACH ROW EXECUTE FUNCTION pm_invalidate('words', '{id}')});
my $admin = session($node);
my ($client, $other) = login_on_each_worker($node, 2);

# Whether a transaction runs after a change: commands of the other worker's client, SQL, or code.
sub runs_after
{
	my ($change) = @_;

	$client->call(qw(WATCH k)) eq 'OK' or die 'could not watch';
	if    (ref $change eq 'CODE') { $change->() }
	elsif (ref $change)           { $other->pipeline(@$change) }
	else                          { $admin->query($change) }
	return defined $client->pipeline('MULTI', 'SET proof 1', 'EXEC')->[-1];
}

sub named
{
	my ($change) = @_;

	return ref $change ? join ', ', @$change : $change;
}

ok(runs_after(['SET other 1']), 'the first write to a map is no change of another key');

for (['SET k 1'], ['DEL k'], [ 'DEL k', 'SET k 1' ], ['EXPIRE k 1000'], [ 'EXPIRE k 1000', 'PERSIST k' ], ['FLUSHDB'], ['FLUSHALL'],
	['RENAME k other'], [ 'SET other 1', 'RENAME other k' ], [ 'DEL k', 'SADD k 1' ],
	q{SELECT pm_set('k', '1', map => 'words')}, q{SELECT pm_incr('k', map => 'words')}, q{SELECT pm_delete('k', 'words')},
	q{SELECT pm_expire('k', '1 hour', 'words')}, q{SELECT pm_clear('words')}, q{UPDATE words SET value = '2' WHERE key = 'k'},
	q{DELETE FROM words}, q{TRUNCATE words}, q{INSERT INTO users VALUES ('k')}, q{ALTER FOREIGN TABLE words ALTER value TYPE varchar})
{
	$client->call(qw(SET k 1));
	ok(!runs_after($_), 'a key is changed by ' . named($_));
}
for (['GET k'], ['SET k 2 NX'], ['PERSIST k'], ['GETEX k PERSIST'], ['TOUCH k'], [ map { ("SET o$_ 1", "DEL o$_") } 1 .. 3 ],
	[ 'SELECT 1', 'SET k 2', 'FLUSHDB', 'SELECT 0' ], q{SELECT pm_get('k', 'words')},
	q{ALTER FOREIGN TABLE words OPTIONS (SET size '6MB'); SELECT count(*) FROM pm_stats})
{
	$client->call(qw(SET k 1));
	ok(runs_after($_), 'but not by ' . named($_));
}
wait_until($node, q{SELECT size_bytes = 6 << 20 FROM pm_stats WHERE map = 'words'::regclass});

for (['SET k 1'], [ 'SET k 1', 'DEL k' ], [ 'INCR k', 'FLUSHDB' ], q{SELECT pm_set('k', '1', map => 'words'), pm_delete('k', 'words')})
{
	$client->call(qw(DEL k));
	ok(!runs_after($_), 'an absent key is changed by ' . named($_));
}
ok(runs_after([ 'DEL k', 'EXPIRE k 1', (map { "SET o$_ 1" } 1 .. 500), 'FLUSHDB' ]), 'but not by deleting it, writing others, or a flush');

my $expiry = sub { poll('the key has expired', sub { $other->call(qw(EXISTS k)) == 0 }) };
ok(!runs_after(sub { $other->call(qw(SET k 1 PX 1)); $expiry->() }), 'an item that came and expired is noticed');
poll('the key was watched while it lived', sub { $client->pipeline('UNWATCH', 'SET k 1 PX 100', 'WATCH k', 'EXISTS k')->[-1] });
ok(!runs_after($expiry), 'and so is one that expires');
$client->call(qw(SET k 1 PX 1));
$admin->query('SELECT pg_sleep(0.05)');
ok(runs_after($expiry), 'but not one that had expired before');

$_->call(qw(SELECT 1)) for $client, $other;
$client->call(qw(SET k 1 EX 1000));
ok(runs_after(q{SELECT pg_sleep(0.03), pm_get('k', 'small')}), 'a read in a sliding map is no change');
ok(!runs_after(q{SELECT count(pm_set('o' || n, repeat('x', 1000), map => 'small')) FROM generate_series(1, 5000) n}), 'an eviction is');
is($client->call(qw(EXISTS k)), 0, 'as the key was evicted');

my @many = map { "many$_" } 1 .. 2000;
$client->call('WATCH', @many);
ok(runs_after(['GET k']), 'very many keys can be watched');
$client->call('WATCH', @many);
ok(!runs_after([ 'SET many1 1', 'DEL many1' ]), 'and none is overlooked');

$client->pipeline('WATCH elsewhere', 'SELECT 0');
ok(!runs_after(['SET elsewhere 1']), 'a watch stays with its database');
$other->call(qw(SELECT 0));

is_deeply([ map { ref $_ ? 'ran' : substr $_ // 'nil', 0, 7 } @{ login($node, 'blind')->pipeline('WATCH k', ('MULTI', 'SET k 1', 'EXEC') x 2) } ],
	[qw(-NOPERM OK QUEUED nil OK QUEUED ran)], 'WATCH needs SELECT, and without it the transaction does not run unguarded');

sub counting
{
	my ($counter) = @_;

	return sub {
		for (my $done = 0; $done < 200;)
		{
			my $next = ($counter->pipeline('WATCH n', 'GET n')->[1] // 0) + 1;

			$done++ if $counter->pipeline('MULTI', "SET n $next", 'EXEC')->[-1];
		}
		return 200;
	};
}
my $finish = in_parallel(map { counting($_) } map { login_on_each_worker($node, 2) } 1, 2);
is(sum($finish->()), $client->call(qw(GET n)), 'clients of two workers lose no increment');

is($admin->query(q{SELECT pm_verify('words') AND pm_verify('small')}), 't', 'the maps are sound');
$admin->quit;
$node->stop;
never_crashed($node);

done_testing();
