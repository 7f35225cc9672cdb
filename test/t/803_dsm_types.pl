# Every kind of dynamic shared memory, and min_dynamic_shared_memory, which comes unzeroed.
use strict;
use warnings;
use PartmapFaults;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('dsm_types', 'autovacuum = off');
need_test_faults($node);

# A map's whole life, with each step in another connection.
sub exercise
{
	my ($kind) = @_;

	sql($node, create_map('m', size => '4MB'));
	is( sql($node, q{SELECT pm_get('1', 'm') IS NULL;
			SELECT items, hits, misses, writes FROM pm_stats WHERE map = 'm'::regclass}),
		"t\n0|0|1|0", "$kind: a new map is empty");
	sql($node, q{SELECT count(pm_set(i::text, repeat(md5(i::text), i % 200), map => 'm')) FROM generate_series(1, 5000) i});
	my $items = sql($node,
		q{SELECT items FROM pm_stats WHERE map = 'm'::regclass AND evictions = 5000 - items AND items < 5000});

	sql($node, q{ALTER FOREIGN TABLE m OPTIONS (SET size '12MB')});
	is( sql($node, q{
			SELECT count(*), bool_and(value = repeat(md5(key), key::int % 200)), pm_verify('m') FROM pm_items('m');
			SELECT size_bytes >> 20 FROM pm_stats WHERE map = 'm'::regclass}),
		"$items|t|t\n12", "$kind: it evicts, and a resize keeps the rest");
	sql($node, 'DROP FOREIGN TABLE m');
	wait_until($node, 'SELECT count(*) = 0 FROM pm_memory');
	return;
}

for my $type (split /,/, sql($node, q{SELECT array_to_string(enumvals, ',')
	FROM pg_settings WHERE name = 'dynamic_shared_memory_type'}))
{
	$node->append_conf('postgresql.conf', "dynamic_shared_memory_type = $type");
	$node->restart;
	exercise($type);
}

$node->append_conf('postgresql.conf', 'dynamic_shared_memory_type = mmap');
$node->restart;
my $session = session($node);
my $folder = $node->data_dir . '/pg_dynshmem';
$session->query(q{SELECT pm_set('k', 'v'); ALTER FOREIGN TABLE pm_default OPTIONS (ADD size '2MB')});
chmod 0500, $folder or die "$folder: $!";
is($session->sqlstate(q{SELECT 1 / (pm_get('k') = 'v')::int}), '00000', 'a map outlives any failure to make a segment');
like($session->errors, qr/WARNING.*keeps its old size.*Permission denied/s, 'and says why it is not resized');
chmod 0700, $folder or die "$folder: $!";
$session->quit;

$node->append_conf('postgresql.conf', 'min_dynamic_shared_memory = 32MB');
$node->restart;
my @files = mmap_segments($node);
is(sql($node, 'SELECT dirty_dsm(28 << 20)'), 't', 'the preallocated memory is dirtied');
exercise("dirty memory, round $_") for 1, 2;
works($node, 'pm_default', 'another map works in what those left');
is_deeply([ mmap_segments($node) ], \@files, 'all of that lay in the preallocated memory');

sql($node, create_map('large', size => '40MB'));
works($node, 'large', 'a map too large for it works');
ok(mmap_file_of($node, 40), 'in a segment of its own');

never_crashed($node);

done_testing();
