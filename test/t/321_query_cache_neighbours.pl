# The query cache beside pg_stat_statements, auto_explain and pgaudit, and behind pgbouncer.
use strict;
use warnings;
use PartmapDaemon;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('neighbours', 'autovacuum = off', 'partmap.query_cache = on', 'partmap.query_cache_min_time = 0',
	'auto_explain.log_min_duration = 0', 'auto_explain.log_analyze = on', "pgaudit.log = 'read'", 'pgaudit.log_relation = on');
my $query = 'SELECT sum(v) FROM t JOIN u USING (id) WHERE id = 1';
my $hits = q{SELECT coalesce(sum(hits), 0) FROM pm_result_stats WHERE query LIKE '%SELECT sum(v)%'};

sql($node, <<'SQL');
CREATE TABLE t (id integer PRIMARY KEY, v integer);
CREATE TABLE u (id integer PRIMARY KEY);
INSERT INTO t VALUES (1, 10);
INSERT INTO u VALUES (1);
SELECT pm_watch_schema('public');
SQL

my @others = grep { sqlstate($node, "SELECT pg_stat_file((SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR') || '/$_.so')") eq '00000' }
  qw(pg_stat_statements auto_explain pgaudit);
my %has = map { $_ => 1 } @others;

for my $libraries ([ 'partmap', @others ], [ @others, 'partmap' ])
{
	my $order = join ',', @{$libraries};

	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$order'");
	$node->restart;
	sql($node, 'CREATE EXTENSION IF NOT EXISTS pg_stat_statements; SELECT pg_stat_statements_reset()') if $has{pg_stat_statements};

	my $start = -s $node->logfile;
	is(sql($node, "$query;" x 3), "10\n10\n10", "$order: the results are right");
	my $log = slurp_file($node->logfile, $start);
	is(sql($node, $hits), 2, 'two of three are hits');
  SKIP:
	{
		skip 'pg_stat_statements is not installed', 1 if !$has{pg_stat_statements};
		is(sql($node, q{SELECT calls, rows FROM pg_stat_statements WHERE query LIKE 'SELECT sum(v)%'}), '3|3', 'all are counted');
	}
  SKIP:
	{
		skip 'auto_explain is not installed', 1 if !$has{auto_explain};
		is(scalar(() = $log =~ /Query Text: SELECT sum/g), 3, 'all are explained');
	}
  SKIP:
	{
		skip 'pgaudit is not installed', 1 if !$has{pgaudit};
		is(scalar(() = $log =~ /AUDIT: .*,READ,SELECT,TABLE,public\.[tu],/g), 6, 'all are audited, with their tables');
	}
}

my ($folder, $sockets, $port) = ($node->basedir, $node->host, PostgreSQL::Test::Cluster::get_free_port());
my $user = sql($node, 'SELECT current_user');

append_to_file("$folder/pgbouncer.ini", <<"INI");
[databases]
postgres = host=$sockets port=@{[ $node->port ]} user=$user
[pgbouncer]
unix_socket_dir = $sockets
listen_port = $port
auth_type = any
pool_mode = transaction
default_pool_size = 2
INI
my $pgbouncer = PartmapDaemon->new([ PartmapDaemon::find_program('pgbouncer'), "$folder/pgbouncer.ini" ],
	sub { -S "$sockets/.s.PGSQL.$port" });

sub pooled
{
	my ($statement) = @_;

	return $node->safe_psql('postgres', $statement, connstr => "host=$sockets port=$port dbname=postgres");
}

my $before = sql($node, $hits);
is(pooled($query), 10, "a pooled client gets the result, time $_") for 1 .. 3;
is(sql($node, $hits) - $before, 3, 'that another connection has stored');
pooled('UPDATE t SET v = 11');
is(pooled($query), 11, 'and sees a write at once');

done_testing();
