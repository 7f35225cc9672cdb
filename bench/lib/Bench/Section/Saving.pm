# Saving a map at shutdown and loading it, beside Redis's SAVE and start-up with the same items.
package Bench::Section::Saving;

use strict;
use warnings;

use Bench::Database qw(create_full_map disconnect_all new_connection sql);
use Bench::File     qw(read_file);
use Bench::Format   qw(duration multiple rounded whole);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Peer;
use Bench::Peer::Redis;
use Bench::Report   qw(ratio table target);
use Bench::Workload qw(MB value);
use DBD::Pg         qw(:async);
use List::Util      qw(max sum);
use Redis::Fast;
use Time::HiRes qw(clock_gettime sleep CLOCK_MONOTONIC);

use constant { POLL_SECONDS => 0.002, MEMORY_POLL_SECONDS => 0.01, MOST_MEGABYTES => 4 };

my %UNITS = (save => 'ns', load => 'ns', file => 'bytes', memory => 'bytes');
my $data  = "$ENV{PGHOST}/data";
my $log   = "$ENV{SANDBOX_OUT}/bench.log";

sub run {
	my $many  = option('LARGEST');
	my $some  = int($many / 10);
	my $redis = Bench::Peer::Redis->new;

	# Redis always syncs its file, so the server must too.  Random letters do not repay compression.
	$redis->fill($some, value());
	client_of($redis)->config_set(rdbcompression => 'no');
	sql('CHECKPOINT');
	sql('ALTER SYSTEM SET fsync = on');
	restart();

	my $small = with_map($some, Redis => sub { of_redis($redis, $some) });
	undef $redis;
	unlink "$ENV{SANDBOX}/dump.rdb";
	my $large = with_map($many);

	sql('ALTER SYSTEM RESET fsync');
	restart();

	for my $step (['Saving', 'save', 'SAVE'], ['Loading', 'load', 'start-up']) {
		my ($name, $metric, $theirs) = @$step;
		my $ratio  = ratio($small, "partmap: $metric", "Redis: $metric");
		my $growth = $large->{"partmap: $metric"}{median} / $small->{"partmap: $metric"}{median};

		target("$name ${\ whole($some)} items", "Redis's $theirs", multiple($ratio),  "at most 1\N{U+D7}",  $ratio <= 1);
		target("$name ${\ whole($many)} items", 'a tenth as many', multiple($growth), "at most 13\N{U+D7}", $growth <= 13);
	}
	my $megabytes = $large->{'partmap: memory'}{greatest} / MB;
	target("Private memory to save or load ${\ whole($many)} items", 'the process before', rounded($megabytes) . ' MB',
		'at most ' . MOST_MEGABYTES . ' MB', $megabytes <= MOST_MEGABYTES);

	return table('saving', ['Cache', 'Items', 'Save', 'Load', 'File', 'Private memory added'],
		row('partmap', $some, $small), row('Redis', $some, $small), row('partmap', $many, $large));
}

sub row {
	my ($name, $count, $figures) = @_;
	my $median = sub { $figures->{"$name: $_[0]"}{median} };

	return [
		$name, whole($count), duration($median->('save')), duration($median->('load')),
		map { $figures->{"$name: $_"} ? rounded($median->($_) / MB) . ' MB' : '' } qw(file memory)
	];
}

# disconnect_all() drops the maps that it knows by name, and this one has to outlast it.
sub with_map {
	my ($count, @others) = @_;

	create_full_map('unsaved', keys => $count);
	sql('ALTER FOREIGN TABLE unsaved RENAME TO saved');
	sql(q{ALTER FOREIGN TABLE saved OPTIONS (ADD save 'true')});

	my $figures = in_turn({ what => whole($count) . ' saved items', unit => \%UNITS, rounds => few_rounds() },
		partmap => sub { of_map($count) }, @others);
	sql('DROP FOREIGN TABLE saved');
	return $figures;
}

sub nanoseconds {
	my ($work) = @_;
	my $start = clock_gettime(CLOCK_MONOTONIC);

	$work->();
	return 1e9 * (clock_gettime(CLOCK_MONOTONIC) - $start);
}

sub pg_ctl {
	my @arguments = @_;
	my ($user, $group) = (stat $data)[4, 5];
	my @as_owner = $> == 0 ? ('setpriv', "--reuid=$user", "--regid=$group", '--clear-groups') : ();

	system('env', "--chdir=$data", @as_owner, qw(pg_ctl -s -t 600 -D), $data, '-l', $log, @arguments) == 0
	  or die "pg_ctl @arguments failed\n";
	return;
}

sub restart {
	disconnect_all();
	return pg_ctl('restart');
}

# Undefined once the process is gone.
sub private_bytes {
	my ($pid) = @_;
	my $status = eval { read_file("/proc/$pid/status") } // '';

	return $status =~ /^RssAnon:\s+(\d+) kB/m ? $1 * 1024 : undef;
}

# The most that a process adds to its private memory from now on, for as long as $goes_on says.
sub peak_growth {
	my ($pid, $begin, $goes_on) = @_;
	my $peak = my $before = private_bytes($pid);

	$begin->();
	while ($goes_on->()) {
		$peak = max $peak, private_bytes($pid) // 0;
		sleep MEMORY_POLL_SECONDS;
	}
	return $peak - $before;
}

# Saving is timed by the saver, from making the file to syncing it.  Loading is a connection's
# first call, which also starts the saver and allocates the map.
sub of_map {
	my ($count) = @_;
	my $saver;

	sleep POLL_SECONDS until $saver = sql(q{SELECT pid FROM pg_stat_activity WHERE backend_type = 'partmap saver'});
	disconnect_all();

	my $saving = peak_growth($saver, sub { pg_ctl(qw(stop --no-wait)) }, sub { -e "$data/postmaster.pid" });
	my ($saved, $milliseconds) = read_file($log) =~ /.*saved (\d+) items .*? in (\d+) ms/s;
	my $file = sum map { -s } glob "$data/base/*/pgsql_tmp.partmap/*";
	pg_ctl('start');

	my $connection = new_connection();
	my $call       = $connection->prepare(
		q{SELECT pm_count('saved'), 1e9 * extract(epoch FROM clock_timestamp() - statement_timestamp())},
		{ pg_async => PG_ASYNC });
	my $loading = peak_growth($connection->{pg_pid}, sub { $call->execute }, sub { !$call->pg_ready });

	$call->pg_result;
	my ($loaded, $load) = @{ $call->fetchall_arrayref->[0] };
	$connection->disconnect;
	die "of $count items, $saved were saved and $loaded loaded\n" if $saved != $count || $loaded != $count;
	return { save => 1e6 * max($milliseconds, 1), load => $load, file => $file, memory => max $saving, $loading };
}

sub client_of {
	my ($peer) = @_;

	return Redis::Fast->new(server => '127.0.0.1:' . $peer->port);
}

# A second server starts from the file of the first.  It listens while it is still loading.
sub of_redis {
	my ($redis, $count) = @_;
	my $client = client_of($redis);
	my $save   = nanoseconds(sub { $client->save });
	my $second;
	my $load = nanoseconds(sub {
		$second = Bench::Peer->start(qw(redis-server --bind 127.0.0.1 --save), '', '--dir', $ENV{SANDBOX});
		$client = client_of($second);
		sleep POLL_SECONDS while $client->info('persistence')->{loading};
	});

	$client->dbsize == $count or die "Redis did not load its items\n";
	return { save => $save, load => $load, file => -s "$ENV{SANDBOX}/dump.rdb" };
}

1;
