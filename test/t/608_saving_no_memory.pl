# A saved file that finds no memory is kept, for as long as nothing in it can have become stale.
use strict;
use warnings;

use PartmapFaults;
use PartmapResp qw(resp_node login);
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = resp_node('no_memory', 'autovacuum = off', 'partmap.max_memory = 80MB');

# % stands for a map of 100 items.  Each call is made while it has no memory, and has this SQLSTATE.
my %keeping = (
	read => [ q{SELECT pm_get('1', '%'), pm_has('1', '%'), pm_get_many('{1}', '%'), pm_verify('%')}, '00000' ],
	scanned => [ 'SELECT * FROM %; EXPLAIN DELETE FROM %; ANALYZE %', '00000' ],
	set => [ q{SELECT pm_set('1', 'new', map => '%')}, '53400' ],
	counted => [ q{SELECT pm_incr('n', map => '%')}, '53400' ],
	inserted => [ q{INSERT INTO % VALUES ('1', 'new')}, '53400' ],
	tried_to_add => [ q{SELECT pm_try_add('1', 'new', map => '%')}, '00000' ],
	invalidated_in_vain => [ 'BEGIN; TRUNCATE source_%; ROLLBACK', '00000' ]);
my %discarding = (
	deleted => q{SELECT pm_delete('1', '%')},
	read_and_deleted => q{SELECT pm_get('1', '%'), pm_delete_many('{1}', '%')},
	replaced => q{SELECT pm_replace('1', 'new', map => '%')},
	expired => q{SELECT pm_expire('1', '1 ms', '%')},
	tried_to_set => q{SELECT pm_try_set('1', 'new', map => '%')},
	refunded => q{SELECT pm_rate_refund('1', 1, '1 s', map => '%')},
	cleared => q{SELECT pm_clear('%')},
	rows_updated => q{UPDATE % SET value = 'new'},
	rows_deleted => q{DELETE FROM % WHERE key = '1'},
	truncated => 'TRUNCATE %',
	invalidated => 'TRUNCATE source_%');
my @maps = map { "m_$_" } sort(keys %keeping), sort(keys %discarding), 'late';

sql($node,
	join('', map { create_map($_, save => 'true', size => '1MB') . fill($_) } @maps)
	  . join('', map { "CREATE TABLE source_$_ (); CREATE TRIGGER forget AFTER TRUNCATE ON source_$_
			EXECUTE FUNCTION pm_invalidate('$_');" } grep { /invalidated/ } @maps)
	  . q{ALTER FOREIGN TABLE words OPTIONS (ADD save 'true');} . fill('words')
	  . create_map('hog', size => '80MB'));

sub restart_without_memory
{
	$node->restart;
	sql($node, fill('hog'));
	return;
}

restart_without_memory();
like(first_use($node, 'm_read'), qr/^0 .*WARNING:  the saved items of map "m_read" cannot be loaded yet.*max_memory/s,
	'a read misses, and warns');
is(sqlstate($node, $keeping{$_}[0] =~ s/%/m_$_/gr), $keeping{$_}[1], "with no memory: $_") for sort keys %keeping;
sql($node, join ';', map { $discarding{$_} =~ s/%/m_$_/gr } sort keys %discarding);
sql($node, 'TABLE pm_stats');

restart_without_memory();
my $waiting = session($node);
$waiting->query(q{SELECT count(pm_get(n::text, 'm_late')) FROM generate_series(1, 100) n});
is(scalar(() = $waiting->errors =~ /WARNING/g), 1, 'a connection is warned once');
$waiting->query(q{SELECT pm_get('1', 'm_late')});
is($waiting->errors, '', 'and not at its next statement');

sql($node, 'SELECT pm_resp_start()');
my $client = login($node);
$client->call(qw(SELECT 1));
like($client->call(qw(DEL 1)), qr/cannot be loaded yet/, 'a command of the Redis port fails');

sql($node, 'DROP FOREIGN TABLE hog');
poll('there is memory', sub { $waiting->query(q{SELECT pm_count('m_late')}) == 100 });
$waiting->quit;
is(first_use($node, "m_$_"), '100', "once there is memory, all items are there: $_") for sort keys %keeping;
is(first_use($node, "m_$_"), '0', "none comes back: $_") for sort keys %discarding;
poll('the port serves the map', sub { $client->call(qw(GET 1)) eq '.........1' });

never_crashed($node);
done_testing;
