# Makes random PL/pgSQL functions over the queries of QueryGenerator, from Perl's rand().
#
# A function has the variables x and y, which start as its arguments, and gathers what it reads in
# "seen".  What it reads next depends on what it has read.
package ProgramGenerator;

use strict;
use warnings;
use Exporter 'import';
use QueryGenerator qw(one_of small_query);

our @EXPORT_OK = qw(pure_program impure_programs);

# Each must have its effect, or see a fresh value, at every call that comes to it.
my @effects = (
	'INSERT INTO outside.written VALUES (x);',
	q{EXECUTE 'INSERT INTO outside.' || 'written VALUES (1)';},
	'WITH w AS (INSERT INTO outside.written VALUES (x) RETURNING 1) SELECT count(*) INTO n FROM w;',
	q{n := nextval('outside.tickets') * 0;},
	q{PERFORM nextval('outside.tickets');},
	'PERFORM FROM outside.locked FOR UPDATE;',
	q{RAISE NOTICE 'at %', x;},
	q{RAISE WARNING 'at %', y;},
	'n := x::outside.announced;',
	'DECLARE d outside.announced := 1; BEGIN d := y; END;',
	q{PERFORM set_config('app.set', 'yes', false);},
	'PERFORM pg_advisory_lock_shared(1);',
	q{RAISE 'at %', x USING ERRCODE = '22000';},
	q{EXECUTE 'SELECT n FROM outside.' || 'loose' INTO n; seen := concat(seen, n);},
	q{seen := concat(seen, pm_get('k', 'outside.map'));},
	q{seen := concat(seen, (SELECT last_value - last_value + count(*) OVER () FROM outside.tickets));},
	q{seen := concat(seen, obj_description('outside.loose'::regclass, 'pg_class'));},
	q{seen := concat(seen, (SELECT description FROM pg_description WHERE objoid = 'outside.loose'::regclass));},
	q{BEGIN EXECUTE 'SELECT 1 / n FROM outside.' || 'loose' INTO n; EXCEPTION WHEN division_by_zero THEN seen := seen || '!'; END;},
	q{BEGIN SELECT v INTO STRICT n FROM plain WHERE k = x; EXCEPTION WHEN no_data_found OR too_many_rows THEN seen := seen || SQLSTATE; END;});

my @clock_readings = (
	'seen := concat(seen, now());',
	'seen := concat(seen, (SELECT CURRENT_TIMESTAMP FROM outside.locked));',
	q{EXECUTE 'SELECT ''now''::timestamptz::text' INTO words; seen := seen || words;},
	q{words := 'now'; moment := words; seen := concat(seen, moment);});

my $names = 0;

# A query in a fixed order, with expressions for its two arguments.
sub rows
{
	my @arguments = @_;

	@arguments = (one_of(qw(x x x y n)), one_of(qw(y y x 1))) if !@arguments;
	return 'SELECT * FROM (' . small_query() =~ s/\$([12])/$arguments[$1 - 1]/gr . ') q ORDER BY 1, 2, 3';
}

sub digest
{
	my @arguments = @_;

	return q{SELECT string_agg(d::text, '' ORDER BY d::text) FROM (} . rows(@arguments) . ') d';
}

sub block
{
	my ($depth) = @_;

	return join "\n", map { statement($depth - 1) } 0 .. rand 2;
}

sub cursor_use
{
	my $name = 'c' . ++$names;
	my $scroll = one_of('', 'SCROLL');
	my $open = one_of(sub { 'FOR ' . rows() }, sub { 'FOR EXECUTE $q$' . rows('$1', '$2') . '$q$ USING x, y' });
	my $moves = join ' ', map { 'FETCH ' . ($scroll ? one_of(qw(NEXT LAST PRIOR)) : 'NEXT') . " FROM $name INTO n, m; seen := concat(seen, n, m);" } 0 .. rand 2;

	return "DECLARE $name refcursor; BEGIN OPEN $name $scroll $open; $moves CLOSE $name; END;";
}

sub statement
{
	my ($depth) = @_;
	my $table = one_of(qw(plain parted family lone));
	my $row = 'row' . ++$names;
	my @simple = (
		(sub { digest() . ' INTO words; seen := concat(seen, words);' }) x 2,
		sub { 'EXECUTE $q$' . digest('$1', '$2') . '$q$ INTO words USING x, y; seen := concat(seen, words);' },
		sub { 'EXECUTE format($q$' . digest('%1$L::integer', '%2$L::integer') . '$q$, x, y) INTO words; seen := concat(seen, words);' },
		sub { 'PERFORM FROM (' . rows() . ') p; GET DIAGNOSTICS m = ROW_COUNT; seen := concat(seen, m, FOUND);' },
		sub { rows() . ' INTO n, m; seen := concat(seen, n, m);' },
		\&cursor_use,
		"x := (SELECT max(r) FROM $table WHERE k = x); seen := concat(seen, x);",
		"SELECT min(v) INTO y FROM $table WHERE k IN (x, y); seen := concat(seen, y);",
		"seen := concat(seen, (SELECT sum(v) FROM $table WHERE k = ANY (ARRAY[x, n])));",
		'seen := concat(seen, total(y));',
		one_of(q{n := current_setting('app.k');}, 'seen := seen || current_user;', 'seen := concat(seen, CURRENT_DATE);'));

	return one_of(@simple) if $depth <= 0;
	return one_of(
		@simple,
		(sub { "DECLARE $row record; BEGIN FOR $row IN " . rows() . " LIMIT 2 LOOP x := $row.k; n := $row.r;\n"
			  . block($depth) . one_of('', " EXIT WHEN $row.v > 1;") . ' END LOOP; END;' }) x 3,
		sub { "FOR i IN 1 .. 2 LOOP n := i;\n" . block($depth) . ' END LOOP;' },
		(sub { 'IF EXISTS (' . rows() . ") THEN\n" . block($depth) . "\nELSE\n" . block($depth) . ' END IF;' }) x 2,
		sub { "BEGIN\n" . block($depth) . "\nEXCEPTION WHEN division_by_zero THEN seen := seen || '!'; END;" });
}

sub function
{
	my ($name, $volatility, @statements) = @_;
	my $is_set = rand() < 0.3;
	my $end = $is_set ? 'RETURN NEXT seen; RETURN QUERY SELECT s::text FROM (' . rows() . ') s;' : 'RETURN seen;';
	my $body = join "\n", @statements, $end;

	return "CREATE FUNCTION $name(x integer, y integer) RETURNS " . ($is_set ? 'SETOF ' : '') . "text $volatility"
	  . one_of('', '', '', ' SECURITY DEFINER', ' SET app.k = 2')
	  . " LANGUAGE plpgsql AS \$\$\nDECLARE seen text := ''; words text; n integer := 0; m integer; moment timestamptz;\nBEGIN\n$body\nEND \$\$";
}

# pure_program(NAME, VOLATILITY): the definition of a function that only reads, so that each result can be stored.
sub pure_program
{
	my ($name, $volatility) = @_;

	return function($name, $volatility, map { statement(2) } 0 .. rand 2);
}

# impure_programs(WITH_CLOCK): names and definitions of functions that for some rows have an effect, catch an
# error, or read what nobody watches.  Each has one such cause, as a second would hide a fault with the first.
sub impure_programs
{
	my ($with_clock) = @_;
	my (%programs, $count);

	for my $effect (@effects, $with_clock ? @clock_readings : ())
	{
		my $name = 'impure' . ++$count;
		my $condition = one_of('y = 1', 'EXISTS (SELECT FROM ' . one_of(qw(plain parted family)) . ' WHERE k = x)');

		$programs{$name} = function($name, 'VOLATILE', "IF $condition THEN $effect END IF;", statement(0));
	}
	return %programs;
}

1;
