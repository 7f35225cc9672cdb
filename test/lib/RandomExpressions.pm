# Random conditions and values over the relations of table_differential.sql.  Each depends only on
# the relations' contents, never on the order of their rows, and none can raise an error.
package RandomExpressions;

use strict;
use warnings;
use Exporter 'import';

our @EXPORT_OK = qw(any_of chance condition key_literal join_condition new_alias pick restart_aliases
  source stored text_of value);

# How each relation's value is read as text, and made from text.  Without an entry, it is text.
my %casts = (
	numbers => [ q{('k' || %s.value)}, 'length(%s)' ],
	documents => [ q{(%s.value #>> '{}')}, 'to_jsonb((%s)::text)' ],
	pairs => [ '(%s.value).label', '(%s, 1)::pair' ]);

my $aliases = 0;

sub pick { my (@choices) = @_; return $choices[ rand @choices ]; }

# Calls one of the functions.
sub any_of { my (@makers) = @_; return pick(@makers)->(); }

sub chance { my ($probability) = @_; return rand() < $probability; }

sub restart_aliases { $aliases = 0; return; }

sub new_alias { return 't' . ++$aliases; }

# A relation under a new alias: one of those named, or any.
sub source
{
	my (@names) = @_;
	my $name = pick(@names ? @names : qw(texts texts texts numbers documents pairs watched watched parted
		  parted family checked guarded ordinary));
	my $alias = new_alias();

	return { name => $name, as => $alias, from => "$name AS $alias", key => "$alias.key" };
}

sub text_of
{
	my ($source) = @_;

	return sprintf $casts{ $source->{name} }[0] // '%s.value::text', $source->{as};
}

# Text as the source's type of value.
sub stored
{
	my ($source, $text) = @_;

	return sprintf $casts{ $source->{name} }[1] // '%s', $text;
}

sub key_literal { return "'k" . int(rand 33) . "'"; }

# An expression that is likely to be some item's key.
sub key_from
{
	my ($outer) = @_;

	return pick($outer->{key}, text_of($outer), "'k' || length($outer->{key})",
		"left($outer->{key}, 2)::varchar", "(SELECT $outer->{key})");
}

# Ties a relation to another.  A row of $outer matches at most one row of $inner if $is_unique.
sub join_condition
{
	my ($inner, $outer, $is_unique) = @_;
	my ($key, $one, $two) = ($inner->{key}, key_from($outer), key_from($outer));

	return pick("$key = $one", "$one = $key") if $is_unique || chance(0.5);
	return pick(
		"$key IN ($one, $two)",
		"$key = ANY (ARRAY[$one, NULL, $two])",
		"($key = $one AND length(" . text_of($inner) . ") > 2 OR $key = $two)",
		"$key = $one AND $key = $two",
		text_of($inner) . " = $one",
		"$key < $one AND $key LIKE 'k1%'");
}

# "FROM ... WHERE ..." of a correlated subquery, and its relation.
sub correlated
{
	my ($outer, $depth, $is_unique) = @_;
	my $inner = source(chance(0.4) ? $outer->{name} : ());
	my $sql = "FROM $inner->{from} WHERE " . join_condition($inner, $outer, $is_unique);

	$sql .= ' AND ' . condition($inner, $depth - 1) if chance(0.3);
	return ($sql, $inner);
}

sub simple_condition
{
	my ($source) = @_;
	my ($key, $text) = ($source->{key}, text_of($source));
	my ($one, $two) = (key_literal(), key_literal());
	my $many = join ', ', map { key_literal() } 0 .. rand 20;

	return pick(
		'true', 'true',
		"$key = $one",
		"$key = ${one}::name",
		"$key COLLATE \"C\" = (SELECT $one)",
		"$key IN ($many)",
		"$key = ANY (ARRAY[$many, NULL, ''])",
		"$key NOT IN ($many)",
		"($key = $one OR $key IN ($many))",
		"($key, $text) IN (($one, $two), ($two, $one))",
		"($key = $one AND $text > 'k2' OR $key IN ($many))",
		"$key LIKE 'k1%'",
		"$text >= $one",
		"length($text) > 3",
		"$key = ANY (ARRAY(SELECT key FROM wanted WHERE id % 3 = " . int(rand 3) . '))');
}

# A condition on a relation, with subqueries nested this deep at most.
sub condition
{
	my ($source, $depth) = @_;

	return simple_condition($source) if $depth <= 0 || chance(0.45);
	return any_of(
		sub { '(' . condition($source, $depth - 1) . pick(' AND ', ' OR ') . condition($source, $depth - 1) . ')' },
		sub { pick('', 'NOT ') . 'EXISTS (SELECT ' . (correlated($source, $depth))[0] . pick('', ' OFFSET 0') . ')' },
		sub { '(SELECT count(*) ' . (correlated($source, $depth))[0] . ') % 2 = ' . pick(0, 1) },
		sub {
			my $other = source();
			my $keys = 'SELECT ' . pick($other->{key}, text_of($other)) . " FROM $other->{from} WHERE "
			  . condition($other, $depth - 1);

			return "$source->{key} " . pick("IN ($keys)", "NOT IN ($keys)", "= ANY (ARRAY($keys))");
		},
		sub { "(SELECT count(*) FROM $source->{name} WHERE key <> $source->{key}) % 2 = " . pick(0, 1) });
}

# Text that is never NULL, and small enough for any of the maps.
sub value
{
	my ($source, $depth) = @_;
	my $text = text_of($source);

	if ($depth > 0 && chance(0.5))
	{
		my $is_unique = chance(0.5);
		my ($from, $inner) = correlated($source, $depth, $is_unique);
		my $found = $is_unique ? text_of($inner) : pick('count(*)::text', 'max(' . text_of($inner) . ')');

		return "coalesce((SELECT $found $from), 'none')";
	}
	return pick($text, $source->{key}, key_literal() . '::text', "left($text || 'x', 150000)", "left($text, 2)",
		"repeat(left($source->{key}, 3), " . pick(0, 100, 100, 3000) . ')');
}

1;
