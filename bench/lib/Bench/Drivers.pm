# The ways to put load on a contender.  Each returns code that measures it once, in calls per second.
package Bench::Drivers;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages connection together);
use Bench::File     qw(output_of);
use Bench::Options  qw(option);
use Exporter        qw(import);
use List::Util      qw(min);
our @EXPORT_OK = qw(deal_keys per_row c_loop round_trips);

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

# Runs a query again and again, each time checking that it counts $rows.
sub repeated {
	my ($query, $rows, %options) = @_;
	my $run = sub { together($options{clients} // 1, 'CALL bench.repeat(?, ?, ?, ?, NULL, NULL)', shift, $query, $rows) };

	$run->(0);
	await_huge_pages();
	return sub { $run->($options{seconds} // SECONDS) };
}

# Evaluates an expression of k.key, which must not be null, for each row of a query.
sub per_row {
	my ($expression, %options) = @_;
	my $keys  = $options{keys} // option('KEYS');
	my $rows  = min $keys, $options{rows} // $keys;
	my $table = deal_keys($options{clients} // 1, $rows, $keys);

	return repeated("SELECT count($expression) FROM $table k", $rows, %options);
}

# Calls the map layer, or dshash if $map is undefined, from a loop in C.
sub c_loop {
	my ($map, $operation, %options) = @_;
	my @arguments = ($map, $operation, $options{keys} // option('KEYS'), option('VALUE_SIZE'));
	my $run = sub { together($options{clients} // 1, 'SELECT * FROM bench.loop(?, ?, ?, ?, ?, ?)', shift, @arguments) };

	$run->(SECONDS / 4);
	return sub { $run->(SECONDS / 2) };
}

# round_trips([OPTIONS,] PROTOCOL, PORT, BATCH, COMMAND [, VALUE])
#
# Sends a command with BATCH keys through the program in client/.  OPTIONS is a hash that may have
# "unprepared", "zipf", and "keys" to choose among fewer than all.
sub round_trips {
	my @arguments = @_;
	my %options   = ref $arguments[0] ? %{ shift @arguments } : ();
	my ($protocol, $port, $batch, @command) = @arguments;
	my @flags = ($options{unprepared} ? '-u' : (), $options{zipf} ? '-z' : ());
	my $keys  = $options{keys} // option('KEYS');

	return sub { 0 + output_of('round-trips', @flags, $protocol, $port, option('CLIENTS'), 2 * SECONDS, $keys, $batch, @command) };
}

1;
