# The query cache stores and serves statements by each of the protocols.
use strict;
use warnings;
use IO::Socket::UNIX;
use PartmapTest;
use Test::More;

my $node = start_node('main', 'autovacuum = off');

sql($node, q{CREATE TABLE numbers AS SELECT generate_series(1, 10) AS n; SELECT pm_watch('numbers')});
local $ENV{PGOPTIONS} = '--session_preload_libraries=partmap --partmap.query_cache=on --partmap.query_cache_min_time=0';

# Each has a statement of its own.  A wrong result makes pgbench divide by zero.
for my $case ([ simple => 'sum', 52 ], [ extended => 'max', 10 ], [ prepared => 'min', 3 ])
{
	my ($protocol, $aggregate, $result) = @$case;

	pgbench($node, "the $protocol protocol gives the right results", "--protocol=$protocol --transactions=20", <<~"SCRIPT");
		\\set least 3
		SELECT $aggregate(n) AS result FROM numbers WHERE n >= :least \\gset
		\\set checked 1 / CASE WHEN :result = $result THEN 1 ELSE 0 END
		SCRIPT
	is(sql($node, "SELECT hits, misses, bypasses FROM pm_result_stats WHERE query LIKE 'SELECT $aggregate(n)%'"),
		'19|1|0', 'and all but the first are hits');
}

# No client library runs a portal between another's Bind and its Execute, so these messages are made by hand.
{
	my $socket = IO::Socket::UNIX->new($node->host . '/.s.PGSQL.' . $node->port) or die "could not connect: $!";
	my $user = sql($node, 'SELECT current_user');
	my $query = 'SELECT to_timestamp(0)::text';
	my @messages = (
		[ '', pack('N', 3 << 16) . "user\0$user\0database\0postgres\0options\0$ENV{PGOPTIONS} --timezone=UTC\0\0" ],
		[ P => "set\0SELECT set_config('timezone', 'Asia/Tokyo', true)\0\0\0" ],
		[ P => "get\0$query\0\0\0" ],
		(map { [ B => "$_\0$_\0" . "\0" x 6 ] } qw(set get)),
		(map { [ E => "$_\0" . "\0" x 4 ] } qw(set get)),
		[ S => '' ], [ X => '' ]);

	print {$socket} map { $_->[0] . pack('N', 4 + length $_->[1]) . $_->[1] } @messages;
	like(join('', <$socket>), qr/09:00:00/, 'a portal runs under what another has set since it was bound');
	like(sql($node, "SET timezone = 'UTC'; $query"), qr/ 00:00:00/, 'and its result is not stored for the earlier setting');
}

# What one connection alone has must not pass for another's, nor the other way round.
my $old = session($node);

$old->query('CREATE TEMPORARY TABLE more () INHERITS (numbers); INSERT INTO more VALUES (11)');
is(sql($node, 'SELECT count(*) FROM numbers'), 10, 'a temporary child is hidden from other connections');
is($old->query('SELECT count(*) FROM numbers'), 11, 'and counts in its own');
$old->query('DROP TABLE more');

$old->query(<<'SQL');
CREATE FUNCTION half(whole integer) RETURNS text LANGUAGE plpgsql
	AS 'DECLARE part CONSTANT numbers.n%TYPE := whole / 2.0; BEGIN RETURN part; END'
SQL
is($old->query('SELECT half(1)'), 1, 'a variable has the type of a column') for 1 .. 2;
is(sql($node, q{SELECT hits FROM pm_result_stats WHERE query LIKE 'SELECT half%'}), 1, 'which does not prevent a hit');
sql($node, 'ALTER TABLE numbers ALTER n TYPE numeric(2, 1) USING 0');
is($old->query('SELECT half(1)'), 1, 'a connection keeps that type');
is(sql($node, 'SELECT half(1)'), '0.5', 'and its result to itself');

$old->query(<<'SQL');
CREATE SCHEMA coarse CREATE TABLE amounts (n integer);
CREATE SCHEMA alike CREATE TABLE amounts (n integer);
CREATE SCHEMA fine CREATE TABLE amounts (n numeric(2, 1));
SET search_path = coarse;
CREATE FUNCTION public.third(whole integer) RETURNS text LANGUAGE plpgsql
	AS 'DECLARE part amounts; BEGIN part.n := whole / 3.0; RETURN part.n; END'
SQL
is($old->query("SET search_path = $_; SELECT public.third(1)"), 0, "a connection keeps a type under the path $_")
  for qw(coarse alike alike fine);
is(sql($node, q{SELECT hits FROM pm_result_stats WHERE query LIKE 'SELECT public.third%'}), 1, 'one that is alike will do');
is(sql($node, 'SET search_path = fine; SELECT public.third(1)'), '0.3', 'another is kept from other connections');
$old->quit;

done_testing();
