# The real Prometheus SQL exporter, given the file that the manual ships, publishes a map's figures.
use strict;
use warnings;
use HTTP::Tiny;
use PartmapDaemon;
use PartmapTest;
use Test::More;

my $program = PartmapDaemon::find_program('prometheus-sql-exporter');
my $node = start_node('main');
my $address = '127.0.0.1:' . PostgreSQL::Test::Cluster::get_free_port();

sql($node, <<'SQL');
CREATE ROLE prometheus LOGIN IN ROLE pg_read_all_stats;
CREATE FOREIGN TABLE carts (key text, value text) SERVER partmap OPTIONS (size '4MB');
CREATE FOREIGN TABLE faulty (key text) SERVER partmap;
SELECT pm_set('secret key' || i, 'secret value', map => 'carts') FROM generate_series(1, 7) i;
SELECT pm_get('secret key' || i, 'carts') FROM generate_series(3, 10) i;
SELECT pm_delete('secret key1', 'carts');
SQL

my $page;
my $exporter = do {
	local %ENV = (PGHOST => $node->host, PGPORT => $node->port, LOGLEVEL => 'WARN');
	my $http = HTTP::Tiny->new;

	PartmapDaemon->new(
		[ $program, '-config.file=docs/examples/prometheus-sql-exporter.yml', "-web.listen-address=$address" ],
		sub { ($page = $http->get("http://$address/metrics")->{content}) =~ /^sql_partmap_memory_bytes/m });
};

# The values of a metric by column, for one map or for the server.
sub metric
{
	my ($name, $map) = @_;
	my $label = defined $map ? qq{map="$map"} : '';
	my %values = $page =~ /^sql_partmap_$name\{col="(\w+)".*$label.*\} (\S+)$/mg;

	return { map { $_ => $values{$_} + 0 } keys %values };
}

my ($used, $most) = split /\|/, sql($node, "SELECT used_bytes, max_value_bytes FROM pm_stats WHERE map::text = 'carts'");
is_deeply(
	metric('map', 'carts'),
	{ items => 6, used_bytes => $used, size_bytes => 4 << 20, max_value_bytes => $most, shards => 2 },
	'what a map holds');
is_deeply(
	metric('events_total', 'carts'),
	{ hits => 5, misses => 3, writes => 7, deletes => 1, evictions => 0, expirations => 0, lock_waits => 0 },
	'what has happened in it');
is_deeply(metric('memory_bytes'), { allocated => 4 << 20, retired => 0, max_memory => 1 << 30 }, "the server's memory");
is(metric('map', 'faulty')->{size_bytes}, 0, 'a faulty map does not spoil the scrape');
unlike($page, qr/secret/, 'no key or value is published');

undef $exporter;
done_testing();
