# What writers pay for a watched table, by the backend's processor time.  The tables are logged.
package Bench::Section::Watching;

use strict;
use warnings;

use Bench::Database qw(afterwards backend_ns connection sql);
use Bench::File     qw(output_of);
use Bench::Report   qw(cost_target ratio speed_target table);
use Bench::Shop     qw(alternating time_row);

use constant { ACCOUNTS => 100_000, TRANSACTIONS => 50, PEOPLE => 20_000, BULK_ROWS => 5000 };

my @SCHEMAS = qw(plain watched);

# pgbench's transaction.  After each statement, its parameters: 0 is the account, 1 the teller and 2 the amount.
my @TPCB = (
	['UPDATE %s.pgbench_accounts SET abalance = abalance + $1 WHERE aid = $2', 2, 0],
	['SELECT abalance FROM %s.pgbench_accounts WHERE aid = $1',                0],
	['UPDATE %s.pgbench_tellers SET tbalance = tbalance + $1 WHERE tid = $2',  2, 1],
	['UPDATE %s.pgbench_branches SET bbalance = bbalance + $1 WHERE bid = 1',  2],
	['INSERT INTO %s.pgbench_history VALUES ($1, 1, $2, $3, now())',           1, 0, 2],
);

sub run {
	create_tables($_) for @SCHEMAS;
	watch();

	my $transactions = alternating('TPC-B',       map { $_ => transactions($_) } @SCHEMAS);
	my $bulk         = alternating('bulk UPDATE', map { $_ => bulk_updates($_) } @SCHEMAS);

	speed_target('TPC-B with every table watched', 'unwatched', ratio($transactions, 'plain', 'watched'), 0.93);
	cost_target('A bulk UPDATE of a watched table', 'unwatched', ratio($bulk, 'watched', 'plain'), 1.15);
	return table(
		'watching', ['Processor time', 'Plain', 'Watched', 'Ratio'],
		time_row('A TPC-B transaction', $transactions, @SCHEMAS),
		time_row('A row of a bulk UPDATE, with three indexes', $bulk, @SCHEMAS));
}

sub create_tables {
	my ($schema) = @_;

	sql("CREATE SCHEMA $schema");
	afterwards("DROP SCHEMA $schema CASCADE");
	output_of('sh', '-c', "PGOPTIONS=--search_path=$schema pgbench --initialize --quiet 2>&1");
	connection(0)->do(<<~"SQL");
		CREATE TABLE $schema.people (id integer PRIMARY KEY, visits integer, email text UNIQUE, name text, joined date);
		CREATE INDEX ON $schema.people (joined);
		INSERT INTO $schema.people
		    SELECT n, 0, left(md5(n::text), 12) || '\@example.com', 'Person ' || n, date '2020-01-01' + n / 20
		    FROM generate_series(0, ${\ PEOPLE} - 1) n
		SQL
	return;
}

# An UPDATE of columns that no result has read would be spared most of the work.
sub watch {
	sql(q{SELECT count(*) FROM pm_watch_schema('watched')});
	sql(<<~'SQL');
		CREATE FUNCTION watched.balances(who integer) RETURNS bigint STABLE
		    RETURN (SELECT abalance FROM watched.pgbench_accounts WHERE aid = who)
		         + (SELECT tbalance FROM watched.pgbench_tellers WHERE tid = who)
		         + (SELECT bbalance FROM watched.pgbench_branches WHERE bid = who)
		         + (SELECT count(delta) FROM watched.pgbench_history)
		         + (SELECT visits FROM watched.people WHERE id = who)
		SQL
	sql(q{SELECT pm_memoize('watched.balances(integer)')});
	sql('SELECT watched.balances_cached(1)') for 1 .. 2;
	sql('SELECT sum(hits) FROM pm_memoized') == 1 or die "no result reads the watched tables\n";
	return;
}

sub transactions {
	my ($schema)   = @_;
	my $connection = connection(1);
	my @steps      = map { [$connection->prepare(sprintf($_->[0], $schema), { pg_prepare_now => 1 }), @$_[1 .. $#$_]] } @TPCB;
	my $run        = sub {
		for (1 .. TRANSACTIONS) {
			my @values = (1 + int rand ACCOUNTS, 1 + int rand 10, 1 + int rand 5000);

			$connection->begin_work;
			$_->[0]->execute(@values[@$_[1 .. $#$_]]) for @steps;
			$connection->commit;
		}
	};

	$run->();
	return sub { backend_ns($connection, $run) / TRANSACTIONS };
}

sub bulk_updates {
	my ($schema) = @_;
	my $turn = 0;

	return sub {
		my $first  = $turn++ * BULK_ROWS % PEOPLE;
		my $update = "UPDATE $schema.people SET visits = visits + 1 WHERE id >= $first AND id < $first + " . BULK_ROWS;

		sql("VACUUM (ANALYZE) $schema.people");
		return backend_ns(connection(1), sub { connection(1)->do($update) }) / BULK_ROWS;
	};
}

1;
