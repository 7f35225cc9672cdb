# A map makes full use of its size, whatever the values and their order, and never takes more.
use strict;
use warnings;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');
my $db = session($node);
my $size = 4 << 20;

sub new_map
{
	my ($options) = @_;

	$db->query("DROP FOREIGN TABLE IF EXISTS m; CREATE FOREIGN TABLE m (key text, value text) SERVER partmap"
		  . ($options ? " OPTIONS ($options)" : ''));
	return;
}

# A FROM item of the numbers 1 to $count, which takes no memory.
sub numbers
{
	my ($count) = @_;

	return sprintf '(SELECT generate_series(1, %d) AS n) numbers', $count;
}

# Writes items with keys of 16 bytes, and returns how many of them the map then holds.
sub fill
{
	my ($prefix, $count, $bytes, $ttl) = @_;
	my $lifetime = $ttl ? "'$ttl'" : 'NULL';

	$db->query("SELECT count(pm_set('$prefix' || 100000000000000 + n, repeat('v', $bytes), $lifetime, 'm')) FROM "
		  . numbers($count));
	return held($prefix);
}

sub held
{
	my ($prefix) = @_;

	return $db->query("SELECT count(*) FROM (SELECT pm_items('m', '$prefix')) items");
}

sub mapful
{
	my ($bytes) = @_;

	return int($size / ($bytes + 16 + 32));
}

sub statistic
{
	my ($name) = @_;

	return $db->query("SELECT $name FROM pm_stats WHERE map = 'm'::regclass");
}

sub stores
{
	my ($key, $bytes) = @_;

	return $db->query("SELECT pm_set('$key', v, map => 'm') AND pm_get('$key', 'm') = v FROM repeat('w', $bytes) v") eq 't';
}

for my $evict (qw(true false))
{
	new_map("size '4MB', evict '$evict'");
	my $largest = statistic('max_value_bytes');
	is(scalar(grep { stores('k', $_) } ($largest, 1) x 4), 8, "evict '$evict': the largest value and a small one take turns");
}

new_map(q{size '4MB'});
my $largest = statistic('max_value_bytes');
fill('a', 1.2 * mapful(20), 20);
$db->query(q{SELECT count(pm_delete(key, 'm')) FROM pm_items('m') WHERE right(key, 1)::int % 2 = 0});
ok(stores('large', $largest), 'the largest value fits among the gaps between small ones');

my $count = $db->query(q{SELECT pm_count('m')});
is($db->sqlstate("SELECT pm_set('large', repeat('x', $largest + 1), map => 'm')"), '54000', 'one byte more does not');
like($db->errors, qr/The value has @{[ $largest + 1 ]} bytes, and the limit is $largest\./, 'the error names the limit');
is($db->query("SELECT pm_get('large', 'm') = repeat('w', $largest), pm_count('m'), pm_verify('m')"),
	"t|$count|t", 'and nothing has changed');

for my $sizes ([ 100, 4096 ], [ 4096, 100 ])
{
	my ($old, $new) = @$sizes;

	new_map(q{size '4MB'});
	my $fresh = fill('n', 2 * mapful($new), $new);
	new_map(q{size '4MB'});
	fill('o', 1.2 * mapful($old), $old);
	my $after = fill('n', 2 * mapful($new), $new);
	cmp_ok($after, '>=', 0.9 * $fresh, "after values of $old bytes, it holds $after of $new; when fresh, $fresh");
}

new_map(q{size '4MB'});
my $cold = fill('c', mapful(100) / 3, 100);
$db->query(q{SELECT count(pm_set((n % 100)::text, repeat(repeat('v', 41), abs(hashint4(n) % 50)), map => 'm')) FROM } . numbers(1e6));
is(held('c'), int(mapful(100) / 3), "a million rewrites of 100 keys evict none of $cold cold ones");

# The live items are the older, so that evicting by age would take them.
new_map(q{size '4MB'});
my $capacity = fill('x', 1.2 * mapful(100), 100);
new_map(q{size '4MB'});
my $live = fill('l', 0.49 * $capacity, 100);
fill('e', 0.49 * $capacity, 100, '1 hour');
$db->query(q{SELECT count(pm_expire(key, '10 ms', 'm')) FROM pm_items('m', 'e'); SELECT pg_sleep(0.04)});
is(fill('n', $capacity / 4, 100), int($capacity / 4), 'new items take the place of expired ones');
cmp_ok(held('l'), '>=', 0.99 * $live, 'and the live ones stay');

fill('f', $capacity, 100);
is( $db->query(
		q{SELECT count(*) FILTER (WHERE pm_set(n::text, v, map => 'm') AND pm_get(n::text, 'm') = v)
		FROM (SELECT n, repeat('v', n % 300) AS v FROM } . numbers(100_000) . ') v'),
	100_000, 'on a full map, every write can be read at once');

# All the dynamic shared memory that the backend has mapped.
sub shared_bytes
{
	my $total = 0;
	my $mappings = slurp_file('/proc/' . $db->pid . '/maps');

	no warnings 'portable';    ## no critic (ProhibitNoWarnings)
	$total += hex($2) - hex($1) while $mappings =~ m{^(\w+)-(\w+) .*/PostgreSQL\.\d+}mg;
	return $total;
}

$db->quit;
$db = session($node);
new_map(q{size '1MB'});
$size = 1 << 20;
$capacity = fill('x', 2 * mapful(100), 100);
my ($peak, $shared) = -r "/proc/$$/maps" ? (backend_memory($db->pid, 'VmPeak'), shared_bytes()) : ();
my $fewest = $db->query(
	q{SELECT min(CASE WHEN pm_set('y' || 100000000000000 + n, repeat('v', 100), map => 'm') THEN pm_count('m') END) FROM }
	  . numbers(100 * $capacity));
cmp_ok($fewest, '>=', 0.95 * $capacity, 'the count never falls during 100 mapfuls in one statement');
is($db->query(q{SELECT sum(size_bytes) FROM pm_memory WHERE relid = 'm'::regclass}), $size, 'the map has its size');
SKIP:
{
	skip 'needs /proc', 2 unless $peak;
	is(shared_bytes(), $shared, 'the backend has mapped no more shared memory');
	cmp_ok(backend_memory($db->pid, 'VmPeak') - $peak, '<', 2 << 20, 'and its own memory stayed flat');
}

# A default map is smaller where /dev/shm is.
new_map();
for my $bytes (8, 64)
{
	$db->query(q{SELECT pm_clear('m'), pm_set('k', 'v', map => 'm')});
	$size = statistic('size_bytes');
	$db->query("SELECT count(pm_set((1000000000000000 + n)::text, repeat('v', $bytes), '1 hour', 'm')) FROM "
		  . numbers(1.1 * mapful($bytes)));
	my $overhead = $size / statistic('items') - 16 - $bytes;
	cmp_ok($overhead, '<=', 40, sprintf 'a full default map spends %.1f bytes an item beyond its key and %d-byte value',
		$overhead, $bytes);
}
is($db->query(q{SELECT pm_verify('m')}), 't', 'the map is sound');

$db->quit;
done_testing();
