# One call for each round trip, from the pgbench scripts.
package Bench::Section::Trips;

use strict;
use warnings;

use Bench::Database qw(size_default_map sql);
use Bench::Drivers  qw(pgbench);
use Bench::Format   qw(multiple plural rate);
use Bench::Measure  qw(few_rounds in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(headline rate_table ratio speed_target);
use Bench::Workload qw(value);

sub run {
	my $keys    = option('KEYS');
	my $clients = plural(option('CLIENTS'), 'client');
	my ($noop, $select, $upsert) = ('a no-op SELECT', 'UNLOGGED table, SELECT', 'UNLOGGED table, upsert');

	size_default_map();
	sql('CREATE UNLOGGED TABLE numbered (key text COLLATE "C" PRIMARY KEY, value text) WITH (fillfactor = 90)');
	sql('INSERT INTO numbered SELECT n, ? FROM generate_series(1, ?::integer) n', value(), $keys);
	sql('VACUUM (FREEZE, ANALYZE) numbered');
	sql('SELECT count(pm_set(key, value)) FROM numbered');
	sql('SELECT pm_count()') == $keys or die "the default map did not keep every key\n";

	my $figures = in_turn(
		{ what => 'pgbench', unit => 'round trips/s' },
		$noop     => pgbench('baselines/noop'),
		'get.sql' => pgbench('scripts/get'),
		$select   => pgbench('baselines/table_get'),
		'set.sql' => pgbench('scripts/set'),
		$upsert   => pgbench('baselines/table_set'),
	);
	my @others = qw(mixed zipf hot batch_get batch_set);
	my $more   = in_turn({ what => 'pgbench, other scripts', unit => 'round trips/s', rounds => few_rounds() },
		map { ("$_.sql" => pgbench("scripts/$_")) } @others);

	rate_table(
		'trips', "Round trips/s, $clients", { %$figures, %$more }, $noop,
		(map { [$_, $noop] } 'get.sql', $select, 'set.sql', $upsert), map { "$_.sql" } @others);
	speed_target("One $_ per round trip, $clients", $noop, ratio($figures, "$_.sql", $noop), 0.85) for qw(get set);
	headline("One `pm_get` per round trip, $clients", rate($figures->{'get.sql'}{median}) . '/s',
		multiple(ratio($figures, 'get.sql', $noop)) . " the rate of $noop");
	sql('DROP TABLE numbered');
	return;
}

1;
