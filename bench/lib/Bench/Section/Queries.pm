# The query cache, by the backend's processor time: one connection has it on, and another off.
package Bench::Section::Queries;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages backend_ns connection sql);
use Bench::File     qw(output_of write_file);
use Bench::Format   qw(multiple percent);
use Bench::Measure  qw(in_turn);
use Bench::Report   qw(cost_target headline ratio speed_target table target);
use Bench::Shop     qw(VOID_RESULTS alternating create_shop time_row);
use Bench::Workload qw(key);

# TURN statements make a turn.  So many VISITORS ask for their pages, a few far more often than the rest.
use constant { TURN => 40, VISITORS => 2000, WRITE_SHARE => 0.05 };

my %CONNECTIONS = (plain => 1, cached => 2);

my $SIX_TABLES = <<~'SQL';
	SELECT c.name, r.name, o.number, o.cents, p.name, g.name, s.name
	FROM shop.customers c JOIN shop.regions r ON r.id = c.region JOIN shop.orders o ON o.customer = c.key
	JOIN shop.products p ON p.id = o.product JOIN shop.categories g ON g.id = p.category
	JOIN shop.suppliers s ON s.id = p.supplier
	WHERE c.key = $1 ORDER BY o.number
	SQL
my $AGGREGATE = 'SELECT count(*), max(name) FROM shop.customers WHERE region = $1';
my $LOOKUP    = 'SELECT name FROM shop.customers WHERE key = $1';
my @PAGE      = (
	'SELECT c.name, r.name FROM shop.customers c JOIN shop.regions r ON r.id = c.region WHERE c.key = $1',
	'SELECT count(*), sum(o.cents) FROM shop.customers c JOIN shop.orders o ON o.customer = c.key WHERE c.key = $1',
	$SIX_TABLES,
);
my @KEYS = map { key($_) } 0 .. TURN - 1;

sub run {
	create_shop();
	sql(q{SELECT count(*) FROM pm_watch_schema('shop')});
	connection($CONNECTIONS{cached})->do(q{LOAD 'partmap'; SET partmap.query_cache = on});
	table('queries', ['Processor time', 'Plain', 'Cached', 'Ratio'], storing_all(sub { hits(), misses() }), left_alone(), page());
	return two_clients();
}

# Each of these two returns code that runs a statement with a value for $1.
sub simple {
	my ($connection, $text) = @_;

	return sub { my $literal = "'$_[0]'"; $connection->do($text =~ s/\$1/$literal/r) };
}

sub prepared {
	my ($connection, $text) = @_;
	my $statement = $connection->prepare($text, { pg_prepare_now => 1 });

	return sub { $statement->execute(@_) };
}

sub hits_so_far {
	return connection($CONNECTIONS{cached})->selectrow_array('SELECT coalesce(sum(hits), 0) FROM pm_result_stats');
}

sub reasons {
	return connection($CONNECTIONS{cached})->selectrow_array(q{SELECT string_agg(DISTINCT reason, ' ') FROM pm_result_stats WHERE query ~ 'shop'});
}

# compare(WORK, PROTOCOL, TEXT, VALUES, HITS)
#
# VALUES returns those of a turn, and is not timed.  HITS is the share of hits to insist on, if any.
sub compare {
	my ($work, $protocol, $text, $values, $wanted) = @_;
	my (%measure, $sent);

	for my $name (keys %CONNECTIONS) {
		my $connection = connection($CONNECTIONS{$name});
		my $send       = $protocol->($connection, $text);

		$measure{$name} = sub {
			my @values = $values->();

			$sent += @values if $name eq 'cached';
			return backend_ns($connection, sub { $send->($_) for @values }) / @values;
		};
		$measure{$name}->() for 1 .. 3;
	}
	await_huge_pages();

	(my $before, $sent) = (hits_so_far(), 0);
	my $figures = alternating($work, map { $_ => $measure{$_} } qw(plain cached));
	my $share   = (hits_so_far() - $before) / $sent;

	die "$work: ${\ percent(100 * $share)} were hits. ${\ reasons()}\n" if defined $wanted && abs($share - $wanted) > 0.1;
	return (time_row($work, $figures, qw(plain cached)), ratio($figures, 'cached', 'plain'));
}

# On a fast machine, a prepared join can be cheap enough to be left alone.
sub storing_all {
	my ($code) = @_;
	my $connection = connection($CONNECTIONS{cached});

	$connection->do('SET partmap.query_cache_min_time = 0');
	my @rows = $code->();
	$connection->do('RESET partmap.query_cache_min_time');
	return @rows;
}

sub hits {
	my @rows;

	for my $case (
		['A join of six tables',       12, \&simple,   $SIX_TABLES, \@KEYS],
		['The same, prepared',         4,  \&prepared, $SIX_TABLES, \@KEYS],
		['An aggregate of 1,000 rows', 30, \&prepared, $AGGREGATE,  [0 .. 19, 0 .. 19]])
	{
		my ($work, $least, $protocol, $text, $values) = @$case;
		my ($row, $ratio) = compare($work, $protocol, $text, sub { @$values }, 1);

		speed_target("The query cache: $work", 'the plain statement', 1 / $ratio, $least);
		headline('A hit of the query cache', multiple(1 / $ratio) . ' less processor time than its join of six tables') if !@rows;
		push @rows, $row;
	}
	return @rows;
}

sub cost {
	my ($work, $most, @how) = @_;
	my ($row, $ratio) = compare($work, @how);

	cost_target("The query cache: $work", 'the plain statement', $ratio, $most);
	return $row;
}

sub misses {
	my $voided = sub { sql(VOID_RESULTS); @KEYS };

	return (
		cost('A miss of the join', 1.2, \&simple,   $SIX_TABLES, $voided, 0),
		cost('The miss, prepared', 1.2, \&prepared, $SIX_TABLES, $voided, 0));
}

sub left_alone {
	my $serial      = 0;
	my $never_again = $SIX_TABLES =~ s/c\.key = \$1/c.key = '$KEYS[0]' AND o.cents > -\$1::integer/r;

	return (
		cost('A lookup by key, prepared', 1.03, \&prepared, $LOOKUP,      sub { (@KEYS) x 10 }),
		cost('Joins that never repeat',   1.03, \&simple,   $never_again, sub { map { ++$serial } 1 .. TURN }, 0));
}

# A page is three queries.  A third connection makes the writes, each to an order of a visitor.
sub page {
	my $visitor = sub { key(int((VISITORS + 1)**rand()) - 1) };
	my (%measure, $pages);

	srand 1;
	for my $name (keys %CONNECTIONS) {
		my $connection = connection($CONNECTIONS{$name});
		my @queries    = map { simple($connection, $_) } @PAGE;
		my $show       = sub { $_->($_[0]) for @queries };

		$show->(key($_)) for $name eq 'cached' ? map { 0 .. VISITORS - 1 } 1, 2 : ();
		$measure{$name} = sub {
			return backend_ns($connection, sub {
				for (1 .. TURN) {
					sql('UPDATE shop.orders SET cents = cents + 1 WHERE customer = ? AND number = 1', $visitor->())
					  if $name eq 'cached' && rand() < WRITE_SHARE;
					$show->($visitor->());
					$pages++ if $name eq 'cached';
				}
			}) / TURN;
		};
	}

	my $before  = hits_so_far();
	my $figures = alternating("a shop's page", map { $_ => $measure{$_} } qw(plain cached));
	my $share   = 100 * (hits_so_far() - $before) / ($pages * @PAGE);

	target("The shop's page, with 5% writes", 'all its queries', percent($share) . ' hits', 'at least 90%', $share >= 90);
	return time_row("A page of three queries, with 5% writes and ${\ percent($share)} hits", $figures, qw(plain cached));
}

# Pipelines keep the backends busy, so that the clients take little of the cores.
sub two_clients {
	my $script = "$ENV{SANDBOX}/hot_result.sql";
	my $rate   = sub {
		my ($clients) = @_;

		local $ENV{PGOPTIONS} = '--session_preload_libraries=partmap --partmap.query_cache=on';
		return (output_of(qw(pgbench --no-vacuum --protocol=prepared --transactions=500), "--client=$clients", "--jobs=$clients", "--file=$script")
			  =~ /^tps = ([\d.]+)/m)[0];
	};

	write_file($script, "\\startpipeline\n" . ($AGGREGATE =~ s/\$1/7;\n/r) x 100 . "\\endpipeline\n");

	my $figures = in_turn({ what => 'one hot result', unit => 'pipelines/s' }, one => sub { $rate->(1) }, two => sub { $rate->(2) });
	return speed_target('Two clients on one hot result', 'one client', ratio($figures, 'two', 'one'), 1.8);
}

1;
