# Connections to the throwaway server, and the maps and tables in it.
package Bench::Database;

use strict;
use warnings;
use feature 'state';

use Bench::Measure  qw(cpu_ns);
use Bench::Options  qw(option);
use Bench::Report   qw(notice);
use Bench::Workload qw(KEY_BYTES MB value);
use DBD::Pg         qw(:async);
use DBI;
use Exporter    qw(import);
use List::Util  qw(max);
use POSIX       qw(ceil);
use Time::HiRes qw(sleep time);
our @EXPORT_OK = qw(use_module elsewhere new_connection connection disconnect_all afterwards sql together backend_ns
  has_huge_pages await_huge_pages create_map fill_map drop_map size_for create_full_map create_full_table map_stat);

# The worker that gives huge pages is taken to have given up when it shows no progress for so long.
use constant PATIENCE_SECONDS => 2;

# Maps, by OID, whose huge pages are not to be waited for.
my %without_huge_pages;
my (%connections, @undo);

# Where statements go: the server's socket folder, and the database.
our %PLACE = (host => $ENV{PGHOST}, dbname => 'postgres');

# Runs the rest of a section in the database that has the C loops.
sub use_module {
	$PLACE{dbname} = 'with_module';
	return;
}

# Runs code with another host or dbname.
sub elsewhere {
	my ($place, $code) = @_;

	local %PLACE = (%PLACE, %$place);
	return $code->();
}

sub new_connection {
	return DBI->connect("dbi:Pg:host=$PLACE{host};dbname=$PLACE{dbname}",
		undef, undef, { RaiseError => 1, PrintError => 0, PrintWarn => 0, AutoInactiveDestroy => 1 });
}

# Connections last for a section, so that its measurements find them warm.
sub connection {
	my ($number) = @_;

	return $connections{"@PLACE{qw(host dbname)} $number"} //= new_connection();
}

# Has a statement run at the end of the section, even if that fails.
sub afterwards {
	my ($statement) = @_;

	unshift @undo, [{%PLACE}, $statement];
	return;
}

# Ends a section, giving back the memory of its maps and tables.
sub disconnect_all {
	my $disconnect = sub { $_->disconnect for delete @connections{ keys %connections } };

	# After a failure, a connection may still be busy or have locks.
	$disconnect->();
	$PLACE{dbname} = 'postgres';
	for my $step (splice @undo) {
		elsewhere($step->[0], sub { sql($step->[1]) });
	}
	$disconnect->();
	return;
}

# The processor time that a connection's backend takes while the code runs.
sub backend_ns {
	my ($connection, $code) = @_;
	my $before = cpu_ns($connection->{pg_pid});

	$code->();

	# The kernel adds up a process's time when it goes to sleep.
	sleep 0.0002;
	return cpu_ns($connection->{pg_pid}) - $before;
}

# Runs a statement, and returns its first row.
sub sql {
	my ($text, @parameters) = @_;
	my $statement = connection(0)->prepare($text);

	$statement->execute(@parameters);
	my @row = $statement->{NUM_OF_FIELDS} ? $statement->fetchrow_array : ();
	$statement->finish;
	return wantarray ? @row : $row[0];
}

# Runs a statement on the first $count connections at once, and returns their calls per second in
# all.  Its first parameter is the moment to start at; it gives its calls and the seconds since then.
sub together {
	my ($count, $text, @parameters) = @_;
	my @statements = map { connection($_)->prepare($text, { pg_async => PG_ASYNC }) } 0 .. $count - 1;
	my $start      = sql('SELECT clock_timestamp() + make_interval(secs => ?)', 0.005 + $count / 2000);
	my ($calls, $seconds) = (0, 0);

	$_->execute($start, @parameters) for @statements;
	for my $statement (@statements) {
		$statement->pg_result;
		my ($made, $elapsed) = @{ $statement->fetchall_arrayref->[0] };
		$calls += $made;
		$seconds = max $seconds, $elapsed;
	}
	return $calls / $seconds;
}

# Segments of under 8MB get no huge pages, nor does the last part of one if it is under 2MB.
sub incomplete_segments {
	my $segments = connection(0)->selectall_arrayref(<<~'SQL', { Slice => {} });
		SELECT relid, size_bytes, huge_page_bytes FROM pm_memory
		WHERE NOT retired AND size_bytes >= 8 << 20 AND size_bytes - huge_page_bytes >= 2 << 20
		  AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())
		ORDER BY relid
		SQL

	return grep { !$without_huge_pages{ $_->{relid} } } @$segments;
}

# Returns the segments that the worker has left incomplete.
sub await_worker {
	my ($progress, $deadline, @segments) = ('');

	while (@segments = incomplete_segments()) {
		my $now = join ' ', map { $_->{huge_page_bytes} } @segments;

		($progress, $deadline) = ($now, time + PATIENCE_SECONDS) if $now ne $progress;
		last if time > $deadline;
		sleep 0.02;
	}
	$without_huge_pages{ $_->{relid} } = 1 for @segments;
	return @segments;
}

# Whether maps get huge pages in this run.  The first call tries it out.
sub has_huge_pages {
	state $answer = option('HUGE_PAGES') eq 'try' && do {
		create_map('probe', size => '8MB');
		fill_map('probe', 1, 'x');

		my $complete = !await_worker();
		drop_map('probe');
		$complete;
	};
	return $answer;
}

# Waits until every map that has been written to has its huge pages, so that their making is not timed.
sub await_huge_pages {
	return if !has_huge_pages();
	notice(sprintf 'A map of %dMB got only %dMB of huge pages.', $_->{size_bytes} / MB, $_->{huge_page_bytes} / MB) for await_worker();
	return;
}

sub create_map {
	my ($name, %options) = @_;
	my $list = join ', ', map { "$_ '$options{$_}'" } sort keys %options;

	sql("CREATE FOREIGN TABLE $name (key text, value text) SERVER partmap OPTIONS ($list)");
	afterwards("DROP FOREIGN TABLE IF EXISTS $name");
	return;
}

sub drop_map {
	my ($name) = @_;

	return sql("DROP FOREIGN TABLE $name");
}

# Room to spare for so many items, and no less than the default.
sub size_for {
	my ($keys) = @_;
	my $items = 1.25 * $keys + 1024;

	return max(64, ceil($items * (KEY_BYTES + option('VALUE_SIZE') + 48) / MB)) . 'MB';
}

# A map that holds every key, or as many as the option "keys" says.
sub create_full_map {
	my ($name, %options) = @_;
	my $keys = delete $options{keys} // option('KEYS');

	create_map($name, size => size_for($keys), %options);
	fill_map($name, $keys, value());
	await_huge_pages();
	return;
}

sub fill_map {
	my ($name, $keys, $value) = @_;

	return sql(<<~"SQL", $value, $keys);
		SELECT count(pm_set(bench.key(n), ?::text, map => '$name')) FROM (SELECT generate_series(0, ? - 1) AS n) numbers
		SQL
}

# What people use in place of a map.  With "for_writes", every update finds room on its row's page.
sub create_full_table {
	my ($name, %options) = @_;
	my $fillfactor = $options{for_writes} ? 45 : 100;

	sql(qq{CREATE UNLOGGED TABLE $name (key text COLLATE "C" PRIMARY KEY, value text) WITH (fillfactor = $fillfactor)});
	sql("INSERT INTO $name SELECT bench.key(n), ? FROM generate_series(0, ? - 1) n", value(), option('KEYS'));
	sql("VACUUM (FREEZE, ANALYZE) $name");
	afterwards("DROP TABLE $name");
	return;
}

sub map_stat {
	my ($name, $columns) = @_;

	return sql("SELECT $columns FROM pm_stats WHERE map = ?::regclass", $name);
}

1;
