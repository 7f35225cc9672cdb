# INFO and the log tell the truth about the maps and about errors, also to Prometheus's exporter.
use strict;
use warnings;
use HTTP::Tiny;
use PartmapDaemon;
use PartmapFaults;
use PartmapResp;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $program = PartmapDaemon::find_program('prometheus-redis-exporter');
my $node = resp_node(
	'main',
	'partmap.resp_workers = 2',
	q{partmap.resp_maps = 'public.cache, public.words, public.words'},
	q{partmap.resp_roles = 'app, narrow'});
sql($node, q{CREATE ROLE narrow LOGIN PASSWORD 'secret'; GRANT SELECT ON cache TO narrow});
my @clients = login_on_each_worker($node, 2);

sub times_logged
{
	my ($name) = @_;

	return scalar(() = slurp_file($node->logfile) =~ /has no command "\Q$name\E", which role "app" sent from 127\.0\.0\.1/g);
}

note 'errors';
is($clients[0]->call(qw(INFO errorstats)), "# Errorstats\r\n", 'at first there are none');
$_->pipeline('GEOADD k 1 2 x', 'geoadd k', 'CONFIG REWRITE', 'MULTI', 'PFADD k', 'EXEC', 'GET', [ "a\nb\xff" . 'c' x 99 ]) for @clients;
is(times_logged($_), 1, "the log names $_ once, for all workers") for 'GEOADD', 'CONFIG REWRITE', 'PFADD', 'A?B?' . 'C' x 28;
stranger($node)->pipeline('hunter2', 'GET k');
unlike(slurp_file($node->logfile), qr/hunter2/i, 'but nothing from before a login');
login($node, 'narrow')->call(qw(SET k 1));
is( $clients[1]->call(qw(INFO errorstats)),
	join('', "# Errorstats\r\n", map { "errorstat_$_\r\n" } qw(ERR:count=13 EXECABORT:count=2 NOAUTH:count=1 NOPERM:count=1)),
	'INFO counts errors by class');
is($clients[0]->info('total_error_replies'), 17, 'and all together');

SKIP:
{
	skip 'built without Lua', 2 if $clients[0]->call('EVAL', 'return 1', 0) ne 1;
	$clients[0]->call('EVAL', $_, 0) for q{return {err = 'MINE no'}}, q{return nothing}, q{return redis.call('BITOP')};
	like($clients[1]->call(qw(INFO errorstats)), qr/_ERR:count=15\r.*_MINE:count=1\r/s, 'the errors of scripts count once each');
	is(times_logged('BITOP'), 1, 'and their unknown commands are logged');
}

like($clients[0]->call(split ' '), qr/^-ERR unknown command .* no blocking commands and no streams.* in tables/, "$_ says to use tables")
  for 'BLPOP q 0', 'brpoplpush a b 0', 'BZPOPMIN z 1', 'XADD s * a 1', 'XREAD STREAMS s 0', 'XGROUP CREATE s g 0';
like(slurp_file($node->logfile), qr/no command "BLPOP".*\n.*\n.*HINT: .* in tables/, 'and so does the log');

$clients[0]->pipeline(map { "JUNK$_" } 1 .. 1000);
cmp_ok(scalar(() = slurp_file($node->logfile) =~ /has no command "JUNK/g), '<', 256, 'no client can flood the log');
like(slurp_file($node->logfile), qr/logs no further unknown commands/, 'which says where it stops');

note 'the maps';
$clients[0]->pipeline('SET k v', 'SET brief v PX 1', 'GET k', 'MGET k nothing', 'SELECT 1', map { [ 'SET', $_, 'x' x 2000 ] } 1 .. 3000);
$clients[1]->pipeline('GET k', 'GET nothing');
poll('the item has expired', sub { $clients[1]->call('DBSIZE') == 1 });
my $sums = q{SELECT sum(hits), sum(misses), sum(evictions), sum(expirations), sum(used_bytes), sum(size_bytes)
	FROM pm_stats WHERE map IN ('cache'::regclass, 'words'::regclass)};
poll('both workers have reported', sub { sql($node, $sums) =~ /^3\|2\|/ });

my $address = '127.0.0.1:' . PostgreSQL::Test::Cluster::get_free_port();
my $http = HTTP::Tiny->new(proxy => undef, http_proxy => undef);
my $exporter = PartmapDaemon->new(
	[ $program, "-web.listen-address=$address", '-redis.addr=redis://127.0.0.1:' . resp_port($node), qw(-redis.user=app -redis.password=secret) ],
	sub { $http->get("http://$address/health")->{success} });

sub scrape
{
	my %metrics = $http->get("http://$address/metrics")->{content} =~ /^redis_(\S+) (\S+)$/mg;

	return map { $_ // 'missing' } map { defined $_ ? 0 + $_ : undef } @metrics{@_};
}
my @counters = qw(keyspace_hits_total keyspace_misses_total evicted_keys_total expired_keys_total);
my ($hits, $misses, $evicted, $expired, $used, $size, $up, $kept, $refused) =
  scrape(@counters, qw(memory_used_bytes memory_max_bytes up db_keys{db="db1"} errors_total{err="NOPERM"}));

is($up, 1, 'the exporter finds the server up');
is("$hits|$misses|$expired|$refused", '3|2|1|1', 'it shows the hits, the misses, the expirations and the errors');
ok($evicted > 0 && $evicted + $kept == 3000, "each item is either evicted ($evicted) or kept ($kept)");
is($size, 20 << 20, 'the most memory is that of both maps, though one is listed twice');
ok($used > 2000 * $kept && $used < 4 << 20, "the memory in use is that of the items ($used)");
is(join('|', $hits, $misses, $evicted, $expired, $used, $size), sql($node, $sums), 'all as in pm_stats');

my $narrow = login($node, 'narrow');
is(join('|', map { $narrow->info($_) } qw(evicted_keys maxmemory)), '0|' . (16 << 20), 'a role sees no figure of a map that it may not read');

sql($node, q{ALTER FOREIGN TABLE words OPTIONS (SET size '8MB'); SELECT pm_count('words')});
poll('the map has grown', sub { $clients[0]->info('maxmemory') == 24 << 20 });
is_deeply([ scrape(@counters) ], [ $hits, $misses, $evicted, $expired ], 'the counts outlast a resize');
$clients[0]->call('FLUSHALL');
is_deeply([ scrape('memory_used_bytes') ], [0], 'empty maps use nothing');

$node->stop;
never_crashed($node);

done_testing();
