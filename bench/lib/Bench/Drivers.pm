# The ways to put load on a contender.  Each returns code that measures it once, in calls per second.
package Bench::Drivers;

use strict;
use warnings;

use Bench::Database qw(connection together);
use Bench::File     qw(output_of);
use Bench::Options  qw(option);
use Bench::Workload qw(value);
use Exporter        qw(import);
use FindBin         qw($RealBin);
use IPC::Open3      qw(open3);
use List::Util      qw(min);
our @EXPORT_OK = qw(deal_keys per_row c_loop pgbench round_trips);

use constant SECONDS => 0.25;

# Gives each of the first $clients connections a temporary table, named after the number of its rows,
# with keys in a random order of its own.  Clients that shared an order would queue behind each other.
sub deal_keys {
	my ($clients, $rows, $keys) = @_;
	my $table = "keys_${rows}_of_$keys";

	for my $connection (map { connection($_) } 0 .. $clients - 1) {
		$connection->do(<<~"SQL");
			CREATE TEMPORARY TABLE IF NOT EXISTS $table AS
			SELECT bench.key(n) AS key
			FROM (SELECT n FROM generate_series(0, $keys - 1) n
			      WHERE random() < 2.0 * $rows / $keys ORDER BY random() LIMIT $rows) chosen
			SQL
	}
	return $table;
}

# Evaluates an expression of k.key, which must not be null, for each row of a query.
sub per_row {
	my ($expression, %options) = @_;
	my $clients = $options{clients} // 1;
	my $keys    = $options{keys}    // option('KEYS');
	my $rows    = min $keys, $options{rows} // $keys;
	my $query   = "SELECT count($expression) FROM " . deal_keys($clients, $rows, $keys) . ' k';
	my $run     = sub { together($clients, 'CALL bench.repeat(?, ?, ?, ?, NULL, NULL)', shift, $query, $rows) };

	$run->(0);
	return sub { $run->($options{seconds} // SECONDS) };
}

# Calls the map layer, or dshash if $map is undefined, from a loop in C.
sub c_loop {
	my ($map, $operation, %options) = @_;
	my @arguments = ($map, $operation, $options{keys} // option('KEYS'), option('VALUE_SIZE'));
	my $run = sub { together($options{clients} // 1, 'SELECT * FROM bench.loop(?, ?, ?, ?, ?, ?)', shift, @arguments) };

	$run->(SECONDS / 4);
	return sub { $run->(SECONDS / 2) };
}

# Runs a script, named from the bench folder, over TCP with prepared statements.  The second second is
# measured: in the first, new connections take a page fault for each page of a map or table.
sub pgbench {
	my ($script, %options) = @_;
	my $clients = option('CLIENTS');
	my @command = (
		qw(pgbench --no-vacuum --protocol=prepared --host=127.0.0.1),
		"--client=$clients",
		'--jobs=' . min($clients, 0 + output_of('nproc')),
		qw(--time=60 --progress=1),
		'--define=keys=' . ($options{keys} // option('KEYS')),
		'--define=value=' . value(),
		"--file=$RealBin/$script.sql",
	);

	return sub { second_rate(@command) };
}

sub second_rate {
	my @command = @_;
	my $process = open3(my $input, my $output, undef, @command);
	my ($printed, @rates) = ('');

	while (@rates < 2 && defined(my $line = <$output>)) {
		$printed .= $line;
		push @rates, $line =~ /^progress: [\d.]+ s, ([\d.]+) tps/;
	}
	kill 'TERM', $process;
	waitpid $process, 0;
	die "pgbench failed:\n$printed" if @rates < 2 || $printed =~ /error:/;
	return $rates[1];
}

# Sends a command, with $batch keys and perhaps a value, through the program in client/.
sub round_trips {
	my ($protocol, $port, $batch, @command) = @_;

	return sub { 0 + output_of('round-trips', $protocol, $port, option('CLIENTS'), 2 * SECONDS, option('KEYS'), $batch, @command) };
}

1;
