# What happens seldom, and takes long: a connection's or a map's first call, a resize, saving and loading.
package Bench::Section::Pauses;

use strict;
use warnings;

use Bench::Database qw(afterwards await_huge_pages connection create_full_map create_full_table create_map disconnect_all
  drop_map fill_map map_stat new_connection size_for sql);
use Bench::File     qw(read_file);
use Bench::Measure  qw(few_rounds in_turn many_rounds);
use Bench::Report   qw(cost_target ratio table time_cell);
use Bench::Workload qw(MB key value);
use DBD::Pg         qw(:async);
use Time::HiRes     qw(clock_gettime sleep CLOCK_MONOTONIC);

use constant { ITEMS => 1_000_000, MARGIN_SECONDS => 0.1 };

my $log = "$ENV{SANDBOX_OUT}/bench.log";

sub run {
	my @rows = (first_calls(), first_write(), resizing(), saving());

	return table('pauses', ['Pause', 'Time'], map { [$_->[0], time_cell($_->[1])] } @rows);
}

sub nanoseconds {
	my ($work) = @_;
	my $start = clock_gettime(CLOCK_MONOTONIC);

	$work->();
	return 1e9 * (clock_gettime(CLOCK_MONOTONIC) - $start);
}

sub on_new_connection {
	my ($statement) = @_;
	my $connection  = new_connection();
	my $time        = nanoseconds(sub { $connection->do($statement) });

	$connection->disconnect;

	# The backend's exit is not to overlap the next measurement.
	sleep 0.01;
	return $time;
}

sub first_calls {
	my $key = key(0);

	create_full_map('items');
	create_full_table('for_reads');

	my $figures = in_turn(
		{ what => 'new connections', unit => 'ns', rounds => 3 * many_rounds() },
		partmap => sub { on_new_connection("SELECT pm_get('$key', 'items')") },
		table   => sub { on_new_connection("SELECT value FROM for_reads WHERE key = '$key'") },
	);

	cost_target("A new connection's first pm_get", 'its first read of a table', ratio($figures, 'partmap', 'table'), 1.2);
	return (["A new connection's first `pm_get`", $figures->{partmap}], ['Its first read of a table, for comparison', $figures->{table}]);
}

sub first_write {
	my $figures = in_turn(
		{ what => 'first writes', unit => 'ns', rounds => few_rounds() },
		partmap => sub {
			create_map('fresh', size => '128MB');
			my $time = nanoseconds(sub { fill_map('fresh', 1, 'x') });
			await_huge_pages();
			drop_map('fresh');
			return $time;
		}
	);

	return ['The first write to a map of 128MB', $figures->{partmap}];
}

sub resizing {
	my $megabytes = size_for(ITEMS) =~ s/MB//r;

	create_full_map('large', keys => ITEMS);

	my $figures = in_turn({ what => 'resizing', unit => 'ns', rounds => few_rounds() }, partmap => sub { resize($megabytes += 16) });
	map_stat('large', 'items') == ITEMS or die "the resized map lost items\n";
	return (['Resizing a million items', $figures->{'partmap: time'}], ["Another connection's slowest call meanwhile", $figures->{'partmap: slowest'}]);
}

# Reading the statistics waits for the end.  The other connection's calls begin before it and end after it.
sub resize {
	my ($megabytes) = @_;
	my $calls = connection(1)->prepare(q{CALL bench.slowest_call('large', ?, ?, NULL)}, { pg_async => PG_ASYNC });

	sql('SELECT pg_advisory_lock(1)');
	$calls->execute(ITEMS, value());
	sleep MARGIN_SECONDS;

	my $time = nanoseconds(sub {
		sql("ALTER FOREIGN TABLE large OPTIONS (SET size '${megabytes}MB')");
		map_stat('large', 'size_bytes') > ($megabytes - 1) * MB or die "the resize was declined\n";
	});

	sleep MARGIN_SECONDS;
	sql('SELECT pg_advisory_unlock(1)');
	$calls->pg_result;
	await_huge_pages();
	return { time => $time, slowest => 1e9 * $calls->fetchall_arrayref->[0][0] };
}

sub restart {
	my $data = "$ENV{PGHOST}/data";
	my ($user, $group) = (stat $data)[4, 5];
	my @as_owner = $> == 0 ? ('setpriv', "--reuid=$user", "--regid=$group", '--clear-groups') : ();

	disconnect_all();
	system('env', "--chdir=$data", @as_owner, qw(pg_ctl restart -s -t 600 -D), $data, '-l', $log) == 0
	  or die "the server did not restart\n";
	return;
}

# The saver logs its time, from making the file to syncing it.  Loading is a connection's first call.
sub save_and_load {
	my $loaded;

	restart();
	connection(0);

	my $load = nanoseconds(sub { $loaded = sql(q{SELECT pm_count('saved')}) });
	my ($milliseconds) = read_file($log) =~ /.*saved \d+ items .*? in (\d+) ms/s;

	$loaded == ITEMS or die "only $loaded items were loaded\n";
	return { save => 1e6 * $milliseconds, load => $load };
}

# Under its new name, the map outlasts the restarts' tidying up.
sub saving {
	sql('ALTER FOREIGN TABLE large RENAME TO saved');
	sql(q{ALTER FOREIGN TABLE saved OPTIONS (ADD save 'true')});
	sql($_) for 'CHECKPOINT', 'ALTER SYSTEM SET fsync = on', 'SELECT pg_reload_conf()';

	my $figures = in_turn({ what => 'saving', unit => 'ns', rounds => few_rounds() }, partmap => \&save_and_load);
	afterwards($_) for 'SELECT pg_reload_conf()', 'ALTER SYSTEM RESET fsync', 'DROP FOREIGN TABLE saved';
	return (['Saving a million items', $figures->{'partmap: save'}], ['Loading them', $figures->{'partmap: load'}]);
}

1;
