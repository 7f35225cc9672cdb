# A call for each row of a query, where no round trip hides the cost.
package Bench::Section::Rows;

use strict;
use warnings;

use Bench::Chart    qw(bar_chart);
use Bench::Database qw(connection create_full_map create_full_table sql);
use Bench::Drivers  qw(per_row);
use Bench::Format   qw(duration multiple rate);
use Bench::Measure  qw(in_turn many_rounds);
use Bench::Options  qw(option);
use Bench::Peer::Memcached;
use Bench::Report   qw(headline rate_table ratio speed_target);
use Bench::Workload qw(MB key value);

# A call to memcached is slow, so a sample of the keys has to do.
use constant MEMCACHED_ROWS => 5000;

sub run {
	against_tables();
	against_itself();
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
	my $figures = in_turn(
		{ what => 'per row, against tables', unit => 'rows/s' },
		'the query with no call' => per_row('k.key', seconds => 0.1),
		pm_get                   => per_row(q{pm_get(k.key, 'items')}),
		$subquery                => per_row('(SELECT value FROM for_reads WHERE key = k.key)'),
		$memcached ? (pgmemcache => per_row('memcache_get(k.key)', rows => MEMCACHED_ROWS)) : (),
		pm_set  => per_row("pm_set(k.key, $value, map => 'items')"),
		$upsert => per_row("upsert(k.key, $value)"),
	);
	my @reads = ('pm_get', $subquery, $memcached ? 'pgmemcache' : ());
	my %time  = map { $_ => 1e9 / $figures->{$_}{median} } keys %$figures;

	rate_table(
		'rows', 'Rows/s', $figures, 'the query with no call',
		['pm_get', $subquery], $memcached ? ['pm_get', 'pgmemcache'] : (), @reads[1 .. $#reads],
		['pm_set', $upsert],   $upsert);
	bar_chart(
		'rows', 'Rows per second, with one call for each row (longer is better)',
		map { $_ ? [$_, $figures->{$_}{median}, rate($figures->{$_}{median}), scalar(/^pm_/)] : [] } @reads, '', 'pm_set', $upsert);

	for (['pm_get', $subquery, 'an indexed subquery on an UNLOGGED table', 6], ['pm_set', $upsert, 'an upsert function on an UNLOGGED table', 25]) {
		my ($ours, $theirs, $words, $least) = @$_;
		my $ratio = ratio($figures, $ours, $theirs);

		speed_target("$ours per row", $words, $ratio, $least);
		headline("`$ours` for each row of a query", duration($time{$ours}), multiple($ratio) . " as fast as $words");
	}
	return;
}

sub against_itself {
	my $value = connection(0)->quote(value());
	my $hot   = sprintf q{pm_get('%s', 'items')}, key(0);

	create_full_map('many_shards', shards => 32);
	create_full_map('one_shard',   shards => 1);

	my @names   = ('2 writers, 32 shards', '2 writers, 1 shard', '2 readers of one key', '1 reader of one key');
	my $figures = in_turn(
		{ what => 'per row, two clients', unit => 'rows/s', rounds => many_rounds() },
		$names[0] => per_row("pm_set(k.key, $value, map => 'many_shards')", clients => 2),
		$names[1] => per_row("pm_set(k.key, $value, map => 'one_shard')",   clients => 2),
		$names[2] => per_row($hot, clients => 2),
		$names[3] => per_row($hot),
	);

	rate_table('two-clients', 'Rows/s', $figures, [@names[0, 1]], $names[1], [@names[2, 3]], $names[3]);
	speed_target('2 clients writing per row, 32 shards', '1 shard',  ratio($figures, @names[0, 1]), 3.25);
	speed_target('2 clients reading one key per row',    '1 client', ratio($figures, @names[2, 3]), 1.6);
	return;
}

1;
