# Connections to the throwaway server, and the maps and tables in it.
package Bench::Database;

use strict;
use warnings;

use Bench::Options  qw(option);
use Bench::Workload qw(KEY_BYTES MB value);
use DBD::Pg         qw(:async);
use DBI;
use Exporter    qw(import);
use List::Util  qw(max);
use POSIX       qw(ceil);
our @EXPORT_OK = qw(use_module new_connection connection disconnect_all sql together
  create_map fill_map drop_map create_full_map size_default_map create_full_table map_stat);

my (@connections, @made);
my $database = 'postgres';

# Runs the rest of a section in the database that has the C loops.
sub use_module {
	disconnect_all();
	$database = 'with_module';
	return;
}

sub new_connection {
	return DBI->connect("dbi:Pg:dbname=$database", undef, undef, { RaiseError => 1, PrintError => 0, PrintWarn => 0, AutoInactiveDestroy => 1 });
}

# Connections last for a section, so that its measurements find them warm.
sub connection {
	my ($number) = @_;

	return $connections[$number] //= new_connection();
}

# Ends a section, giving back the memory of its maps and tables.
sub disconnect_all {
	sql("DROP $_ CASCADE") for reverse splice @made;
	$_->disconnect for grep { defined } splice @connections;
	$database = 'postgres';
	return;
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

sub create_map {
	my ($name, %options) = @_;
	my $list = join ', ', map { "$_ '$options{$_}'" } sort keys %options;

	sql("CREATE FOREIGN TABLE $name (key text, value text) SERVER partmap OPTIONS ($list)");
	push @made, "FOREIGN TABLE IF EXISTS $name";
	return;
}

sub drop_map {
	my ($name) = @_;

	return sql("DROP FOREIGN TABLE $name");
}

# Room to spare for so many items, and no less than the default.
sub size_for {
	my ($keys, $shards) = @_;
	my $items = 1.25 * $keys + 32 * ($shards // 32);

	return max(64, ceil($items * (KEY_BYTES + option('VALUE_SIZE') + 48) / MB)) . 'MB';
}

# A map that holds every key, unless it has a loader to fill it.
sub create_full_map {
	my ($name, %options) = @_;
	my $keys = delete $options{keys} // option('KEYS');

	create_map($name, size => size_for($keys, $options{shards}), %options);
	fill_map($name, $keys, value()) if !$options{loader};
	return;
}

sub fill_map {
	my ($name, $keys, $value) = @_;

	return sql(<<~"SQL", $value, $keys);
		SELECT count(pm_set(bench.key(n), ?::text, map => '$name')) FROM (SELECT generate_series(0, ? - 1) AS n) numbers
		SQL
}

sub size_default_map {
	return sql(sprintf q{ALTER FOREIGN TABLE pm_default OPTIONS (size '%s')}, size_for(option('KEYS')));
}

# What people use in place of a map.  With "for_writes", every update finds room on its row's page.
sub create_full_table {
	my ($name, %options) = @_;
	my $fillfactor = $options{for_writes} ? 45 : 100;

	sql(qq{CREATE UNLOGGED TABLE $name (key text COLLATE "C" PRIMARY KEY, value text) WITH (fillfactor = $fillfactor)});
	sql("INSERT INTO $name SELECT bench.key(n), ? FROM generate_series(0, ? - 1) n", value(), option('KEYS'));
	sql("VACUUM (FREEZE, ANALYZE) $name");
	push @made, "TABLE $name";
	return;
}

sub map_stat {
	my ($name, $columns) = @_;

	return sql("SELECT $columns FROM pm_stats WHERE map = ?::regclass", $name);
}

1;
