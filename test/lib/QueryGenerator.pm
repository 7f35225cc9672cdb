# Makes random queries and changes for the tables of generated.sql, from Perl's rand().
#
# Every table, view, function and subquery has the integer columns k, r and v, so any can stand in
# for any other.  Queries leave nothing open that would let two runs differ.
package QueryGenerator;

use strict;
use warnings;
use Exporter 'import';

our @EXPORT_OK = qw(one_of any_query small_query precise_query row_change any_change change_to_other_rows);

my @columns = qw(k r v);
my @tables = qw(plain parted family lone);
my $names = 0;

sub one_of
{
	my @choices = @_;
	my $choice = $choices[ rand @choices ];

	return ref $choice ? $choice->() : $choice;
}

sub name
{
	return 't' . ++$names;
}

sub column
{
	my @aliases = @_;

	return one_of(@aliases) . '.' . one_of(qw(k k k r r v));
}

sub output
{
	my @aliases = @_;

	return join ', ', map { column(@aliases) . " AS $_" } @columns;
}

# A condition on the rows with these aliases.  Those of outer queries can be used as well.
sub condition
{
	my ($depth, $own, $outer) = @_;
	my @all = (@$own, @$outer);
	my $column = column(@$own);
	my $part = sub { condition($depth - 1, $own, $outer) };
	my $inner = sub { query($depth - 1, \@all) };
	my @simple = (
		("$column = \$1") x 3, "\$2 = $column",
		(sub { "$column = " . column(@all) }) x 3, sub { column(@all) . ' = $1' },
		"$column < \$2", "$column IS NULL", "$column = \$1 + 1", "coalesce($column, 1) = \$1",
		"$column IN (\$1, 3)", "$column = ANY (ARRAY[\$1, \$2])", "$column = 2", "$column = current_setting('app.k')::integer");

	return one_of(@simple) if $depth <= 0;
	return one_of(
		@simple,
		(sub { '(' . $part->() . ' AND ' . $part->() . ')' }) x 4,
		sub { '(' . $part->() . ' OR ' . $part->() . ')' },
		sub { 'NOT ' . $part->() },
		(sub { one_of('', '', 'NOT ') . 'EXISTS (' . $inner->() . ')' }) x 3,
		(sub { "$column " . one_of('IN', 'IN', 'NOT IN') . ' (SELECT k FROM (' . $inner->() . ') s)' }) x 3,
		sub { "$column = (SELECT max(r) FROM (" . $inner->() . ') s)' },
		sub { "$column < total(" . column(@all) . ')' });
}

sub source
{
	my ($depth, $outer) = @_;
	my @simple = (@tables, @tables, 'ONLY family', 'joined', 'grouped', 'rows_of($1)');

	return $depth > 0 && rand() < 0.6 ? '(' . query($depth - 1, $outer) . ')' : one_of(@simple);
}

sub join_query
{
	my ($depth, $outer) = @_;
	my @aliases = (name());
	my $from = source($depth, $outer) . " $aliases[0]";

	for (0 .. rand 1.5)
	{
		my $alias = name();
		my $kind = one_of('JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN');
		my $right =
		  $kind =~ /^(?:LEFT )?JOIN/ && rand() < 0.3
		  ? 'LATERAL (' . query($depth - 1, [ @aliases, @$outer ]) . ')'
		  : source($depth - 1, $outer);
		my $on = column(@aliases) . ' = ' . column($alias);

		push @aliases, $alias;
		$on .= ' AND ' . condition($kind eq 'FULL JOIN' ? 0 : $depth - 1, \@aliases, $outer) if rand() < 0.5;
		$from .= " $kind $right $alias ON $on";
	}
	return 'SELECT ' . output(@aliases) . " FROM $from WHERE " . one_of('true', (sub { condition($depth, \@aliases, $outer) }) x 3);
}

sub query
{
	my ($depth, $outer) = @_;
	my ($t, $w) = (name(), name());
	my $rows = sub { 'FROM ' . source($depth, $outer) . " $t WHERE " . one_of('true', (sub { condition($depth, [$t], $outer) }) x 3) };
	my $inner = sub { '(' . query($depth - 1, $outer) . ')' };
	my $filter = sub { "SELECT $t.* " . $rows->() };

	return $filter->() if $depth <= 0;
	return one_of(
		($filter) x 2,
		(sub { join_query($depth, $outer) }) x 5,
		sub { 'SELECT ' . output($t) . ' ' . $rows->() },
		sub { $filter->() . ' ORDER BY 1, 2, 3 ' . one_of('LIMIT 2', 'OFFSET 1') },
		sub { 'SELECT DISTINCT ON (' . one_of('k) * ' . $rows->() . ' ORDER BY k, r, v', 'r) * ' . $rows->() . ' ORDER BY r, v, k') },
		sub { 'SELECT k, count(*)::integer AS r, max(v) AS v ' . $rows->() . ' GROUP BY ' . one_of('k', 'k, r', 'ROLLUP (k)') },
		sub { 'SELECT a AS k, total(a)::integer AS r, max(v) AS v FROM (SELECT $1 AS a, v ' . $rows->() . ') s GROUP BY ROLLUP (a)' },
		sub { 'SELECT min(k) AS k, count(*)::integer AS r, max(v) AS v ' . $rows->() },
		sub { 'SELECT k, r, (count(*) OVER (' . one_of('PARTITION BY k', 'PARTITION BY r', 'ORDER BY v') . '))::integer AS v ' . $rows->() },
		sub { 'SELECT k, r, (SELECT count(*)::integer FROM (' . query($depth - 1, [ $t, @$outer ]) . ') s) AS v ' . $rows->() },
		sub { $inner->() . one_of(' UNION ', ' UNION ALL ', ' EXCEPT ', ' INTERSECT ALL ') . $inner->() },
		sub {
			"WITH $w AS " . one_of('', 'MATERIALIZED ') . $inner->() . ' SELECT ' . output($t, "${t}b")
			  . " FROM $w $t, $w ${t}b WHERE " . condition(1, [ $t, "${t}b" ], $outer);
		},
		sub { "WITH RECURSIVE $w AS (" . $inner->() . " UNION SELECT $t.* FROM plain $t, $w WHERE $t.k = $w.r) TABLE $w" });
}

# Any query of two arguments.
sub any_query
{
	return query(2, []);
}

sub small_query
{
	return query(one_of(0, 1, 1), []);
}

# A query of a shape that is promised to depend only on the rows whose k is the first argument.
sub precise_query
{
	my $table = sub { one_of(@tables, 'joined', 'grouped') };
	my @aliases = (name());
	my $from = $table->() . " $aliases[0]";
	my @where = ("$aliases[0].k = \$1");
	my @values = ("$aliases[0].v");

	for (0 .. rand 3)
	{
		my $t = name();
		my $rows = $table->() . " $t";
		my $tie = "$t.k = " . one_of('$1', map { "$_.k" } @aliases, @aliases);

		one_of(
			sub { $from .= one_of(' JOIN', ' LEFT JOIN') . " $rows ON $tie"; push @aliases, $t; push @values, "$t.v" },
			sub { $from .= " CROSS JOIN $rows"; push @where, $tie; push @values, "$t.r" },
			sub { $from .= " LEFT JOIN LATERAL (SELECT * FROM $rows WHERE $tie ORDER BY v, r LIMIT 1) $t ON true"; push @values, "$t.v" },
			sub { push @where, one_of('', 'NOT ') . "EXISTS (SELECT FROM $rows WHERE $tie AND $t.v > \$2)" },
			sub { push @values, "(SELECT sum(v) FROM $rows WHERE $tie)" },
			sub { push @values, 'total(' . one_of(@aliases) . '.k)' });
	}
	return 'SELECT ' . join(', ', @values) . " FROM $from WHERE " . join ' AND ', @where;
}

sub change
{
	my @keys = @_;
	my ($table, $column) = (one_of(@tables), one_of(@columns));
	my $value = sub { one_of(0 .. 3, 0 .. 3, 'NULL') };
	my $key = sub { one_of(@keys) };
	my $where = 'k IS NOT DISTINCT FROM ' . $key->() . ' AND r IS DISTINCT FROM ' . $value->();
	my $insert = sub {
		'INSERT INTO ' . one_of($table, $table, 'child') . ' (k, r, v) VALUES (' . join(', ', $key->(), $value->(), $value->()) . ')';
	};

	return one_of(($insert) x 4, "DELETE FROM $table WHERE $where",
		("UPDATE $table SET $column = " . ($column eq 'k' ? $key->() : $value->()) . " WHERE $where") x 3);
}

sub row_change
{
	return change(0 .. 3, 1, 'NULL');
}

sub any_change
{
	return rand() < 0.02 ? 'TRUNCATE ' . one_of('parted_rest', 'child') : row_change();
}

# A change that touches no row whose k is 1, before or after.
sub change_to_other_rows
{
	return change(0, 2, 3, 'NULL');
}

1;
