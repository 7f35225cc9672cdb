# Single-user mode has no postmaster, no other process, and no event triggers.
use strict;
use warnings;
use IPC::Run;
use PartmapFaults;
use PartmapTest;
use Test::More;

my $node = start_node('single_user', 'dynamic_shared_memory_type = mmap');
$node->stop;

# Each statement, and the one value that it gives, if any.
my @steps = (
	[ q{SELECT pm_count()}, 0 ],
	[ q{SELECT pm_set('k', 'v')}, 't' ],
	[ q{SELECT pm_get('k')}, 'v' ],
	[ create_map('m', size => '1MB') ],
	[ q{SELECT max(pm_incr('n', map => 'm')) FROM generate_series(1, 100)}, 100 ],
	[ q{ALTER FOREIGN TABLE m OPTIONS (SET size '2MB')} ],
	[ q{SELECT pm_get('n', 'm')}, 100 ],
	[ q{SELECT size_bytes >> 20 FROM pm_stats WHERE map = 'm'::regclass}, 2 ],
	[ q{SELECT pm_verify('m')}, 't' ],
	[ q{DROP FOREIGN TABLE m} ],
	[ q{SELECT pm_reclaim() >> 20}, 2 ],
	[ q{SELECT count(*) FROM pm_memory}, 1 ]);

for my $preload ('', 'partmap')
{
	my $input = join '', map { "$_->[0]\n" } @steps;
	my ($output, $errors);

	ok( IPC::Run::run(
			[ qw(postgres --single -F -c exit_on_error=on -c), "shared_preload_libraries=$preload",
				'-D', $node->data_dir, 'postgres' ],
			'<', \$input, '>', \$output, '2>', \$errors),
		"it runs and exits, preloading '$preload'");
	unlike($errors, qr/WARNING|ERROR|FATAL/, 'without complaint');
	is_deeply([ $output =~ / = "(.*?)"/g ], [ map { $_->[1] // () } @steps ], 'with the right results');
	is_deeply([ mmap_segments($node) ], [], 'and leaves no segment');
}

done_testing();
