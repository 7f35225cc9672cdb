# pm_fetch on a standby, through its promotion, and on a logical subscriber.
use strict;
use warnings;
use PartmapTest;
use PostgreSQL::Test::Cluster;
use Test::More;

my $primary = start_node('primary', [ allows_streaming => 'logical' ], "wal_retrieve_retry_interval = '50ms'");

sql(
	$primary, q{
	CREATE TABLE t (id text PRIMARY KEY, v text);
	INSERT INTO t VALUES ('k', 'one'), ('slow', 'one');
	CREATE FUNCTION load(key text) RETURNS text STABLE LANGUAGE plpgsql AS $$
	DECLARE
		result text = (SELECT v FROM public.t WHERE id = key);
	BEGIN
		PERFORM pg_advisory_xact_lock_shared(1) WHERE key = 'slow';
		RETURN result;
	END$$;
	CREATE FOREIGN TABLE forever (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
	CREATE FOREIGN TABLE timed (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load', ttl '1 hour', sliding 'true');
	CREATE TRIGGER forget AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('timed', '{id}');
	CREATE TRIGGER forget_all AFTER TRUNCATE ON t EXECUTE FUNCTION pm_invalidate('timed');
});
$primary->backup('base');

my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

my ($reader, $slow) = map { session($standby) } 1 .. 2;
my $fetch = q{SELECT pm_fetch('k', 'timed')};
my $deadline = q{SELECT expires_at FROM pm_item('k', 'timed')};

is($reader->query(q{SELECT pm_fetch('k', 'forever'), pm_count('forever')}),
	'one|0', 'a standby does not store in a map without a ttl');
is($reader->query("$fetch, pm_count('timed')"), 'one|1', 'but does in one with');

my $first_deadline = $reader->query($deadline);
$reader->query("SELECT pg_sleep(0.03); $fetch; SELECT pm_touch('k', 'timed')");
is($reader->query($deadline), $first_deadline, 'where the item does not slide');

# This load begins on a standby, and ends on a primary that has a newer row.
$reader->query(q{SELECT pm_set('own', 'mine', map => 'timed'), pg_advisory_lock(1)});
$slow->start(q{SELECT pm_fetch('slow', 'timed')});
wait_for_wait($standby, $slow->pid);

sql($primary, q{UPDATE t SET v = 'two'});
wait_until($standby, q{SELECT bool_and(v = 'two') FROM t});
is($reader->query("$fetch, pm_fetch('k', 'forever')"), 'one|two', 'no trigger fires there');

$standby->promote;
is($reader->query($fetch), 'two', 'promotion ends the loaded item');
is($reader->query(q{SELECT pm_get('own', 'timed')}), 'mine', 'but not one that was set');
$reader->query('SELECT pg_advisory_unlock(1)');
is($slow->finish, 'one', 'a load can outlast the promotion');
is($_->query(q{SELECT pm_fetch('slow', 'timed')}), 'two', 'but its result does not') for $slow, $reader;

is($reader->query(q{SELECT pm_fetch('k', 'forever'), pm_count('forever')}), 'two|1', 'now every map stores');
sql($standby, q{UPDATE t SET v = 'three'});
is($reader->query($fetch), 'three', 'and triggers invalidate');
$_->quit for $reader, $slow;

# The promoted server now subscribes to the other.
my $subscriber = $standby;
my $source = $primary->connstr('postgres') =~ s/'/''/gr;

sub publish
{
	my ($sql, $arrived) = @_;

	sql($primary, $sql);
	wait_until($subscriber, $arrived);
	return;
}

sql($primary, 'CREATE PUBLICATION everything FOR TABLE t');
sql($subscriber, "CREATE SUBSCRIPTION everything CONNECTION '$source' PUBLICATION everything WITH (copy_data = false)");

publish(q{UPDATE t SET v = 'four'}, q{SELECT bool_and(v = 'four') FROM t});
is(sql($subscriber, $fetch), 'three', 'on a subscriber an ordinary trigger does not fire');

sql($subscriber, 'ALTER TABLE t ENABLE ALWAYS TRIGGER forget, ENABLE ALWAYS TRIGGER forget_all');
publish(q{UPDATE t SET v = 'five'}, q{SELECT bool_and(v = 'five') FROM t});
is(sql($subscriber, $fetch), 'five', 'with ENABLE ALWAYS it does');
publish('TRUNCATE t', 'SELECT count(*) = 0 FROM t');
is(sql($subscriber, "$fetch IS NULL"), 't', 'and so does the one for TRUNCATE');

done_testing();
