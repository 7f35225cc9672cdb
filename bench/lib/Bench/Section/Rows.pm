# A call for each row of a query, where no round trip hides the cost.
package Bench::Section::Rows;

use strict;
use warnings;

use Bench::Chart    qw(bar_chart);
use Bench::Database qw(connection create_full_map create_full_table map_stat sql);
use Bench::Drivers  qw(deal_keys per_row repeated);
use Bench::Format   qw(duration multiple rate spread);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Memcached;
use Bench::Report   qw(cost_target headline rate_table ratio speed_target table);
use Bench::Workload qw(MB value);

# A call to memcached is slow, so a sample of the keys has to do.
use constant MEMCACHED_ROWS => 5000;

# Each key is overwritten so many times in a query, with values of as many sizes.
use constant OVERWRITES => 4;

sub run {
	against_tables();
	other_calls();
	return;
}

# Returns nothing for a PostgreSQL that apt did not install.
sub start_pgmemcache {
	return if !sql(q{SELECT count(*) FROM pg_available_extensions WHERE name = 'pgmemcache'});

	my $memcached = Bench::Peer::Memcached->new(megabytes => 64 + int(2 * option('KEYS') * (option('VALUE_SIZE') + 100) / MB));
	$memcached->fill(option('KEYS'), value());
	sql('CREATE EXTENSION pgmemcache');
	sql('SELECT memcache_server_add(?)', '127.0.0.1:' . $memcached->port);
	return $memcached;
}

sub against_tables {
	my $value     = connection(0)->quote(value());
	my $memcached = start_pgmemcache();

	create_full_map('items');
	create_full_map('ordinary', ordinary_pages => 1);
	create_full_table('for_reads');
	create_full_table('for_writes', for_writes => 1);
	sql(<<~'SQL');
		CREATE FUNCTION upsert(text, text) RETURNS boolean LANGUAGE plpgsql AS $$
		BEGIN
		    INSERT INTO for_writes VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value;
		    RETURN true;
		END $$
		SQL

	my ($subquery, $upsert) = ('UNLOGGED table, subquery', 'UNLOGGED table, upsert function');
	my %ordinary = map { $_ => "$_, ordinary pages" } qw(pm_get pm_set);
	my $figures  = in_turn(
		{ what => 'per row, against tables', unit => 'rows/s', rounds => 2 * option('ROUNDS') },
		'the query with no call' => per_row('k.key', seconds => 0.1),
		pm_get                   => per_row(q{pm_get(k.key, 'items')}),
		$ordinary{pm_get}        => per_row(q{pm_get(k.key, 'ordinary')}),
		$subquery                => per_row('(SELECT value FROM for_reads WHERE key = k.key)'),
		$memcached ? (pgmemcache => per_row('memcache_get(k.key)', rows => MEMCACHED_ROWS)) : (),
		pm_set            => per_row("pm_set(k.key, $value, map => 'items')"),
		$ordinary{pm_set} => per_row("pm_set(k.key, $value, map => 'ordinary')"),
		$upsert           => per_row("upsert(k.key, $value)"),
	);
	my @reads = ('pm_get', $subquery, $memcached ? 'pgmemcache' : ());
	my %time  = map { $_ => 1e9 / $figures->{$_}{median} } keys %$figures;

	rate_table(
		'rows', 'Rows/s', $figures, 'the query with no call',
		(map { [$_, $subquery] } 'pm_get', $ordinary{pm_get}, $memcached ? 'pgmemcache' : ()), $subquery,
		(map { [$_, $upsert] } 'pm_set', $ordinary{pm_set}), $upsert);
	bar_chart(
		'rows', 'Rows per second, with one call for each row (longer is better)',
		map { $_ ? [$_, $figures->{$_}{median}, rate($figures->{$_}{median}), scalar(/^pm_/)] : [] } @reads, '', 'pm_set', $upsert);

	for (['pm_get', $subquery, 'an indexed subquery on an UNLOGGED table', 10], ['pm_set', $upsert, 'an upsert function on an UNLOGGED table', 35]) {
		my ($ours, $theirs, $words, $least) = @$_;
		my $ratio = ratio($figures, $ours, $theirs);

		speed_target("$ours per row", $words, $ratio, $least);
		headline("`$ours` for each row of a query", duration($time{$ours}), multiple($ratio) . " as fast as $words");
	}
	return;
}

# The planner would read the whole inner side once, as every key is asked for.  A join of fewer rows
# looks each key up, and that is the plan to be timed.
sub join_by_key {
	my ($relation) = @_;
	my $keys  = option('KEYS');
	my $query = "SELECT count(r.value) FROM ${\ deal_keys(1, $keys, $keys)} k LEFT JOIN $relation r ON r.key = k.key";

	sql("SET enable_$_ = off") for qw(hashjoin mergejoin material memoize);

	my $plan = sql("EXPLAIN (FORMAT YAML) $query");
	die "the join does not look keys up:\n$plan\n" if $plan !~ /Nested Loop/ || $plan =~ /Join Filter/;
	return repeated($query, $keys);
}

# Values have a size within $variation bytes of VALUE_SIZE, drawn at random for each write.
sub overwrites {
	my ($name, $variation) = @_;
	my $size = option('VALUE_SIZE');

	create_full_map($name);
	sql(<<~"SQL", value($size + $variation));
		CREATE TEMPORARY TABLE values_$name AS
		SELECT bench.key(n) AS key, left(?, $size - $variation + floor(random() * (2 * $variation + 1))::integer) AS value
		FROM generate_series(1, ${\ OVERWRITES}) pass, generate_series(0, ${\ option('KEYS')} - 1) n
		ORDER BY pass, random()
		SQL
	return repeated("SELECT count(pm_set(key, value, map => '$name')) FROM values_$name", OVERWRITES * option('KEYS'), seconds => 0.1);
}

sub other_calls {
	my ($sliding, $join, $table) = ('pm_get, sliding map', 'Join to a map by key', 'Join to an UNLOGGED table by key');
	my ($same, $varied) = ('pm_set, same size', 'pm_set, another size');

	create_full_map('sliding', ttl => '1 h', sliding => 'true');

	my $figures = in_turn(
		{ what => 'per row, other calls', unit => 'rows/s', rounds => 2 * option('ROUNDS') },
		pm_get   => per_row(q{pm_get(k.key, 'items')}),
		$join    => join_by_key('items'),
		$table   => join_by_key('for_reads'),
		$sliding => per_row(q{pm_get(k.key, 'sliding')}),
		$same    => overwrites('same',   0),
		$varied  => overwrites('varied', int(option('VALUE_SIZE') / 2)),
	);
	my @rows;

	map_stat('varied', 'evictions') == 0 or die "overwrites of another size evicted items\n";
	for (['pm_get'], (map { [$_, 'pm_get'] } $sliding, $join, $table), [$same], [$varied, $same]) {
		my ($work, $base) = @$_;

		push @rows, [$work, duration(1e9 / $figures->{$work}{median}), spread($figures->{$work}), $base ? (multiple(ratio($figures, $base, $work)), $base) : ()];
	}
	cost_target('A join to a map by key, time for each row', 'pm_get', ratio($figures, 'pm_get', $join), 1.6);
	cost_target('An overwrite of another size, time', 'one in place, at the same mean size', ratio($figures, $same, $varied), 1.4);
	return table('other-calls', ['Work', 'Time for each row', 'Spread', 'Ratio', 'To'], @rows);
}

1;
