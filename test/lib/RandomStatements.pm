# Random statements over the relations of table_differential.sql.  They stay clear of the differences
# that docs/tables.md lists, so each must do to maps exactly what it does to tables.
#
# Where the two sides need other words for the same thing, the text has <<for maps @ for tables>>.
package RandomStatements;

use strict;
use warnings;
use Exporter 'import';
use RandomExpressions qw(any_of chance condition key_literal join_condition new_alias pick restart_aliases
  source stored text_of value);

our @EXPORT_OK = qw(for_side parallel_settings random_steps);

my @single_maps = qw(texts numbers documents pairs watched);

sub for_side
{
	my ($sql, $is_map) = @_;

	return $sql =~ s/<<(.*?) \@ (.*?)>>/$is_map ? $1 : $2/gesr;
}

# Columns to show of a relation, perhaps NULL from an outer join.
sub columns
{
	my ($source) = @_;
	my @columns = ($source->{key}, 'brief(' . text_of($source) . ')', 'brief(' . value($source, 1) . ')',
		"md5($source->{as}::text)");

	push @columns, "$source->{as}.tableoid::regclass::text" if $source->{name} !~ /checked|guarded/;
	return join ', ', (grep { chance(0.5) } @columns), pick(@columns);
}

sub joined_query
{
	my @sources = (source());
	my $from = $sources[0]{from};

	for (0 .. rand 2)
	{
		my ($outer, $inner) = (pick(@sources), source());
		my $on = join_condition($inner, $outer);

		$from .= any_of(
			sub { " JOIN $inner->{from} ON $on" },
			sub { " LEFT JOIN $inner->{from} ON $on AND " . condition($inner, 0) },
			sub { " FULL JOIN $inner->{from} ON $inner->{key} = $outer->{key}" },
			sub { " LEFT JOIN $inner->{from} ON $inner->{key} = (SELECT min(key) FROM wanted WHERE key > $outer->{key})" });
		push @sources, $inner;
	}
	return 'SELECT concat_ws(\' \', ' . join(', ', map { columns($_) } @sources) . ") FROM $from WHERE "
	  . condition($sources[0], 1);
}

# A query with one column of text.
sub query
{
	my ($one, $other) = (source(), source());
	my ($shown, $where) = ("concat_ws(' ', " . columns($one) . ')', condition($one, 2));

	return any_of(
		\&joined_query,
		\&joined_query,
		sub { "SELECT $shown FROM $one->{from} WHERE $where" },
		sub { "SELECT $shown FROM $one->{from} WHERE $where ORDER BY $one->{key} LIMIT 5" },
		sub { "SELECT count(*)::text FROM (SELECT FROM $one->{from} WHERE $where LIMIT 7) s" },
		sub { "SELECT brief(" . text_of($one) . ") || count(*) FROM $one->{from} GROUP BY " . text_of($one) },
		sub {
			"SELECT w.id || $shown FROM wanted w " . pick('', 'LEFT ') . "JOIN $one->{from} ON $one->{key} = "
			  . pick('w.key', 'ANY (w.keys)');
		},
		sub {
			"SELECT $other->{key} || s.c FROM $other->{from}, LATERAL (SELECT $shown AS c FROM $one->{from} WHERE "
			  . join_condition($one, $other) . pick('', " ORDER BY $one->{key} LIMIT 1") . ') s';
		},
		sub {
			"SELECT $one->{key} FROM $one->{from} WHERE $where " . pick('UNION ALL', 'EXCEPT', 'INTERSECT')
			  . " SELECT $other->{key} FROM $other->{from}";
		},
		sub {
			"SELECT * FROM (WITH RECURSIVE r(k) AS (SELECT " . key_literal() . '::text UNION SELECT left('
			  . text_of($one) . ", 9) FROM r JOIN $one->{from} ON $one->{key} = k) TABLE r) s";
		});
}

# INSERT, UPDATE and DELETE take a relation, and a function that gives a further condition on a key.
sub insert
{
	my ($target, $limit) = @_;
	my $from = source(chance(0.5) ? $target->{name} : ());
	my ($key, $value, $ending) = ("'" . new_alias() . "' || $from->{key}", value($from, 1), '');

	# Several rows may have one key here, so they must agree on its value.
	if ($target->{name} ne 'family' && chance(0.4))
	{
		$key = "'k' || substr(" . pick($from->{key}, text_of($from)) . ', 2, 2)';
		($value, $ending) = ("$key || '+'", ' ON CONFLICT DO NOTHING');
	}
	return "INSERT INTO $target->{from} (key, value) SELECT $key, " . stored($target, $value)
	  . " FROM $from->{from} WHERE length($from->{key}) <= 3 AND " . condition($from, 1) . ' AND '
	  . $limit->($key) . $ending;
}

# What follows USING or FROM, up to the end of WHERE.  Then the other relation, if it has one match.
sub target_rows
{
	my ($target, $limit, $keyword) = @_;
	my $other = source(chance(0.4) ? $target->{name} : ());
	my $rest = condition($target, 2) . ' AND ' . $limit->($target->{key});
	my $joined = "$keyword $other->{from} WHERE";

	return "WHERE $rest" if chance(0.4);
	return any_of(
		sub { ("$joined " . join_condition($other, $target, 1) . " AND $rest", $other) },
		sub { "$joined " . join_condition($target, $other) . " AND $rest" },
		sub { "$keyword wanted w WHERE $target->{key} = " . pick('w.key', 'ANY (w.keys)') . " AND $rest" },
		sub {
			my $same = source($target->{name});

			return "WHERE $rest" if !grep { $_ eq $target->{name} } @single_maps;
			return "WHERE $target->{as}.ctid IN (SELECT ctid FROM $same->{from} WHERE " . condition($same, 1)
			  . ') AND ' . $limit->($target->{key});
		});
}

sub update
{
	my ($target, $limit) = @_;
	my ($rows, $other) = target_rows($target, $limit, 'FROM');

	return "UPDATE $target->{from} SET value = " . stored($target, value($other // $target, 1)) . " $rows";
}

sub remove
{
	my ($target, $limit) = @_;

	return "DELETE FROM $target->{from} " . (target_rows($target, $limit, 'USING'))[0];
}

sub write_to
{
	my ($target, $limit) = @_;

	return pick(\&insert, \&update, \&update, \&remove)->($target, $limit // sub { 'true' });
}

sub single_write
{
	my $target = source();

	return write_to($target) . (chance(0.7) ? ' RETURNING ' . columns($target) : '');
}

# Two writes may meet in a row only if one ends before the other begins.  Otherwise the order of
# rows would decide which of them changes it.
sub two_writes
{
	my $main = source();
	my $side = source(chance(0.7) ? $main->{name} : ());
	my $with = sub { 'WITH side AS (' . write_to($side, @_) . ' RETURNING brief(' . text_of($side) . ') AS v) ' };
	my $half = sub { my ($bit) = @_; return sub { "hashtext($_[0]) & 1 = $bit" } };
	my $shown = columns($main);

	return any_of(
		sub { $with->() . write_to($main) . " RETURNING $shown" },
		sub { $with->() . write_to($main, sub { '(SELECT count(*) FROM side) >= 0' }) . " RETURNING $shown" },
		sub { $with->($half->(0)) . write_to($main, $half->(1)) . " RETURNING (SELECT max(v) FROM side), $shown" },
		sub { $with->() . 'SELECT v FROM side UNION ALL (' . query() . ')' });
}

sub move_rows
{
	my $from = source();
	my $to = source(chance(0.5) ? $from->{name} : ());
	my $key = $to->{name} eq $from->{name} && chance(0.5) ? 'key' : "'" . new_alias() . "' || key";

	return 'WITH gone AS (' . remove($from, sub { 'true' }) . " RETURNING $from->{key}, " . text_of($from) . ' AS v) '
	  . "INSERT INTO $to->{from} (key, value) SELECT $key, " . stored($to, 'v') . ' FROM gone RETURNING ' . columns($to);
}

sub overwrite
{
	my $target = source(qw(texts numbers documents pairs));
	my $from = source(chance(0.6) ? $target->{name} : ());

	return "INSERT INTO $target->{from} (key, value) SELECT $from->{key}, " . stored($target, value($from, 1))
	  . " FROM $from->{from} WHERE " . condition($from, 1)
	  . '<< @  ON CONFLICT (key) DO UPDATE SET value = excluded.value>> RETURNING ' . columns($target);
}

# A lookup evaluates its key once for each outer row.  Tables do so only in an index scan, so their
# side says it in a way that holds for any plan.
sub volatile_key
{
	my $target = source(@single_maps);
	my $next = "(SELECT 'k' || nextval('calls') WHERE g = g)";
	my $series = 'generate_series(1, ' . (1 + int rand 9) . ') g';
	my $outer = "<<$series \@ once>>";
	my $match = "$target->{key} = " . pick("<<$next \@ k>>", "ANY (ARRAY[<<$next \@ k>>, 'k32'])");
	my $shown = columns($target);

	return "SET enable_nestloop = on; SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_memoize = off;\n"
	  . "SELECT setval('calls', " . (1 + int rand 20) . ");\n"
	  . "<< \@ WITH once AS MATERIALIZED (SELECT g, $next AS k FROM $series) >>"
	  . pick(
		"SELECT g, $shown FROM $outer " . pick('', 'LEFT ') . "JOIN $target->{from} ON $match",
		"UPDATE $target->{from} SET value = $target->{as}.value FROM $outer WHERE $match RETURNING $shown",
		"DELETE FROM $target->{from} USING $outer WHERE $match RETURNING $shown");
}

sub cursors
{
	my $one = source(@single_maps, 'parted');
	my $locking = "SELECT $one->{key} FROM $one->{from} WHERE " . condition($one, 1) . ' FOR UPDATE';

	return join ";\n", 'BEGIN',
	  'DECLARE held SCROLL CURSOR WITH HOLD FOR ' . query(),
	  'DECLARE brief CURSOR FOR ' . pick(query(), $locking),
	  'MOVE 4 held', 'FETCH 2 brief', 'MOVE BACKWARD ALL held', 'FETCH 3 held', query(), 'FETCH ALL brief',
	  'COMMIT', single_write(), 'FETCH ALL held', 'CLOSE held';
}

# A generic plan, run with one key after another.
sub prepared
{
	my $target = source();
	my $match = sub { pick("$_[0] = \$1", "$_[0] = ANY (\$2)", "($_[0] = \$1 OR $_[0] = ANY (\$2))") };
	my $shown = columns($target);
	my $statement = any_of(
		sub { "SELECT $shown FROM $target->{from} WHERE " . $match->($target->{key}) },
		sub { pick(\&update, \&remove)->($target, $match) . " RETURNING $shown" });

	# After an error the sides may differ, as only the tables are rolled back.
	return join ";\n", 'SET plan_cache_mode = force_generic_plan', "PREPARE again(text, text[]) AS $statement",
	  (map { 'EXECUTE again(' . pick(key_literal(), key_literal(), 'NULL') . ', ARRAY[' . key_literal() . ', '
			. key_literal() . '])' } 1 .. ($target->{name} eq 'checked' ? 1 : 3)),
	  'DEALLOCATE again';
}

sub other_commands
{
	my $from = source();
	my $name = pick(qw(texts watched parted heir));
	my $prefix = new_alias();

	return any_of(
		sub { "COPY $name (key, value) FROM STDIN;\n" . join('', map { "$prefix.$_\tk$_\n" } 1 .. 9) . "\\.\nSELECT" },
		sub { 'COPY (' . query() . ') TO STDOUT' },
		sub { "ANALYZE $name" },
		sub {
			my $other = source(@single_maps, 'parted');

			return "MERGE INTO ordinary o USING $other->{from} ON o.key = $other->{key} WHEN MATCHED THEN UPDATE SET value = "
			  . text_of($other) . " WHEN NOT MATCHED THEN INSERT VALUES ($other->{key}, 'merged')";
		},
		sub {
			"DO \$\$ DECLARE k text; BEGIN FOR k IN SELECT key FROM $name LOOP "
			  . "UPDATE $name SET value = left(value, 5) || k WHERE key = k; END LOOP; END \$\$";
		});
}

# Settings under which every query that may use parallel workers does.
sub parallel_settings
{
	return 'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0; '
	  . 'SET min_parallel_index_scan_size = 0; SET :force_parallel = on; ';
}

sub settings
{
	my @off = grep { chance(0.25) } qw(hashjoin mergejoin nestloop material memoize hashagg seqscan partition_pruning);

	return join '', (map { "SET enable_$_ = off; " } @off),
	  chance(0.2) ? "SET work_mem = '64kB'; " : '',
	  chance(0.2) ? 'SET enable_partitionwise_join = on; ' : '',
	  chance(0.1) ? 'SET join_collapse_limit = 1; ' : '',
	  chance(0.12) ? parallel_settings() . 'SET parallel_leader_participation = ' . pick('on; ', 'off; ') : '';
}

# The steps that a seed stands for.  A step is some settings, and one statement or a few.
sub random_steps
{
	my ($seed, $count) = @_;
	my @kinds = ((\&query) x 5, (\&single_write) x 5, (\&two_writes) x 5, \&move_rows, \&overwrite, \&volatile_key,
		\&cursors, \&prepared, \&other_commands);

	srand $seed;
	restart_aliases();
	return map { settings() . "\n" . any_of(@kinds) . ';' } 1 .. $count;
}

1;
