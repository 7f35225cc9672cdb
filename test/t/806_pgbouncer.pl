# Behind pgbouncer in transaction mode, clients with different roles and maps share two backends.
use strict;
use warnings;
use PartmapDaemon;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $program = PartmapDaemon::find_program('pgbouncer');
my $node = start_node('main');
my ($folder, $sockets, $port) = ($node->basedir, $node->host, PostgreSQL::Test::Cluster::get_free_port());
my ($tenants, $clients, $transactions) = (4, 12, 100);

sql($node, 'CREATE ROLE pool LOGIN NOINHERIT');
sql(
	$node,
	"CREATE ROLE tenant$_ ROLE pool;
	CREATE SCHEMA tenant$_ AUTHORIZATION tenant$_;
	CREATE FOREIGN TABLE tenant$_.cache (key text, value text) SERVER partmap OPTIONS (size '1MB');
	GRANT ALL ON tenant$_.cache TO tenant$_;
	GRANT USAGE ON SCHEMA tenant$_ TO PUBLIC;
	SELECT pm_set('name', 'tenant$_', map => 'tenant$_.cache')") for 0 .. $tenants - 1;
sql($node, <<'SQL');
CREATE TABLE backends (pid integer);
GRANT INSERT ON backends TO PUBLIC;
CREATE FUNCTION is_refused(map regclass) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
	PERFORM pm_get('name', map);
	RETURN false;
EXCEPTION WHEN insufficient_privilege THEN
	RETURN true;
END$$;
SQL

append_to_file("$folder/pgbouncer.ini", <<"INI");
[databases]
postgres = host=$sockets port=@{[ $node->port ]} user=pool
[pgbouncer]
unix_socket_dir = $sockets
listen_port = $port
auth_type = any
pool_mode = transaction
default_pool_size = 2
INI
my $pgbouncer = PartmapDaemon->new([ $program, "$folder/pgbouncer.ini" ], sub { -S "$sockets/.s.PGSQL.$port" });

# By "$user" in search_path, the name "cache" is another map for each role.
my $script = <<"SQL";
\\set own :client_id % $tenants
\\set other (:own + random(1, $tenants - 1)) % $tenants
BEGIN;
SET LOCAL ROLE tenant:own;
SELECT 1 / (pm_get('name', 'cache') = 'tenant' || :own)::int, pm_incr('calls', map => 'cache');
SELECT 1 / is_refused(('tenant' || :other || '.cache')::regclass)::int;
INSERT INTO backends VALUES (pg_backend_pid());
END;
SELECT 1 / is_refused(('tenant' || :own || '.cache')::regclass)::int;
SQL
{
	local $node->{_port} = $port;
	pgbench($node, 'each client reaches its own map, only with its role, and no other',
		"--client=$clients --transactions=$transactions", $script);
}

is(sql($node, 'SELECT count(DISTINCT pid) <= 2 FROM backends'), 't', 'the clients shared backends');
my $each = $clients / $tenants * $transactions;
is(sql($node, "SELECT pm_get('calls', map), hits FROM pm_stats WHERE map = 'tenant$_.cache'::regclass"),
	"$each|$each", "tenant$_ has its own calls and hits")
  for 0 .. $tenants - 1;

undef $pgbouncer;
done_testing();
