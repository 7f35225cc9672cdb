# A call for each row of a query, where no round trip hides the cost.
package Bench::Section::Rows;

use strict;
use warnings;

use Bench::Database qw(connection create_full_map create_full_table sql);
use Bench::Drivers  qw(per_row);
use Bench::Format   qw(multiple);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Report   qw(headline rate_cell ratio speed_target table);
use Bench::Workload qw(value);

sub run {
	my $value = connection(0)->quote(value());

	create_full_map('items');
	create_full_table('for_reads');
	create_full_table('for_writes', for_writes => 1);
	sql(<<~'SQL');
		CREATE FUNCTION pg_temp.upsert(text, text) RETURNS boolean LANGUAGE plpgsql AS $$
		BEGIN
		    INSERT INTO for_writes VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value;
		    RETURN true;
		END $$
		SQL

	return table(
		'rows', ['Rows/s', 'UNLOGGED table', 'partmap', 'Ratio'],
		compare('pm_get', 10, q{pm_get(k.key, 'items')},               '(SELECT value FROM for_reads WHERE key = k.key)'),
		compare('pm_set', 35, "pm_set(k.key, $value, map => 'items')", "pg_temp.upsert(k.key, $value)"));
}

sub compare {
	my ($function, $least, $on_map, $on_table) = @_;
	my $figures = in_turn({ what => "$function for each row", unit => 'rows/s', rounds => 2 * option('ROUNDS') },
		table => per_row($on_table), partmap => per_row($on_map));
	my $ratio = ratio($figures, 'partmap', 'table');

	speed_target("$function for each row", 'an UNLOGGED table', $ratio, $least);
	headline("`$function` for each row of a query", multiple($ratio) . ' as fast as an UNLOGGED table');
	return ["`$function`", (map { rate_cell($figures->{$_}) } qw(table partmap)), multiple($ratio)];
}

1;
