# After a crash, and from any copy or damaged file, a saved map is empty and the server runs.
use strict;
use warnings;

use PartmapFaults;
use PartmapSaving;
use PartmapTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('faults', [ allows_streaming => 1 ], 'autovacuum = off', 'restart_after_crash = on');
my %save = (save => 'true', size => '1MB');

need_test_faults($node);

# The large map must hold all of its 1,000 values.  Of many shards, one could get more than it has room for.
sql($node, create_map('big', %save, size => '96MB', shards => 2) . create_map('m', %save) . create_map('other', %save));

my ($big_file, $file, $other_file) = map { saved_file($node, $_) } qw(big m other);
my $fill_big = fill('big', 1000, 64_000);

sub kill_and_recover
{
	my ($pid) = @_;
	my $offset = -s $node->logfile;

	kill 'KILL', $pid;
	wait_for_log($node, qr/ready to accept connections/, $offset);
	return;
}

# Each map's file is damaged in a way of its own.
my %damage = (
	empty => [ 'cut short', sub { '' } ],
	in_header => [ 'cut short', sub { substr $_, 0, 40 } ],
	half => [ 'cut short', sub { substr $_, 0, length() / 2 } ],
	last_byte => [ 'cut short', sub { substr $_, 0, -1 } ],
	longer => [ 'goes on after', sub { "$_\0" } ],
	zeroed => [ 'not a saved map', sub { "\0" x length } ],
	newer => [ 'format version', sub { s/^.{8}\K\x02/\x03/sr } ],
	shape => [ 'checksum of the file', sub { s/^.{50}\K\x10/\x20/sr } ],
	value => [ 'checksum is wrong', sub { s/\.{8}42/........43/r } ],
	key_length => [ 'impossible item', sub { s/^.{77}\K\0/\xff/sr } ],
	missing => [ 'could not be read', sub { undef } ]);

sql($node, join '', map { create_map($_, %save) . fill($_) } sort keys %damage);
sql($node, fill('m'));
my %files = map { $_ => saved_file($node, $_) } keys %damage;
$node->stop;
for my $map (keys %damage)
{
	local $_ = read_bytes($files{$map});
	my $bytes = $damage{$map}[1]->();

	defined $bytes ? write_bytes($files{$map}, $bytes) : unlink $files{$map};
}
my $older_file = read_bytes($file);
$node->start;
like(first_use($node, $_), qr/^0 .*WARNING:  map "$_" starts empty.*$damage{$_}[0]/s, "a damaged file: $_")
  for sort keys %damage;
is(sql($node, 'SELECT count(*) FROM pm_memory'), '0', 'none of them keeps memory');
is(first_use($node, 'value'), '0', 'the warning comes once');
works($node, 'value', 'and the map works');
is(first_use($node, 'm'), '100', 'a sound file beside them loads');

sql($node, q{SELECT pm_delete('1', 'm')});
$node->stop;
write_bytes($file, $older_file);
$node->start;
is(first_use($node, 'm'), '0', 'an older file is not loaded');

# Copies.  The original then deletes an item that the copy's file still has.
sql($node, fill('m'));
$node->stop;
$node->backup_fs_cold('cold');
$node->start;
$node->backup('base');
is(sql($node, q{SELECT pm_delete('1', 'm'), pm_count('m')}), 't|99', 'backups leave the original its items');
is(scalar(glob $node->backup_dir . '/base/base/*/*partmap*'), undef, 'a base backup has no saved files');

my $copy = PostgreSQL::Test::Cluster->new('copy');
$copy->init_from_backup($node, 'cold');
$copy->start;
is(first_use($copy, 'm'), '0', 'a copy of the data directory starts empty');

# A former primary follows another server, whose changes fire no triggers here, and is promoted.
sql($copy, fill('m'));
$copy->stop;
$copy->set_standby_mode;
$copy->start;
$copy->promote;
is(first_use($copy, 'm'), '0', 'so does a server that has been a standby since');
$copy->stop;

my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->start;
is(first_use($standby, 'm'), '0', 'and a base backup that was taken before the file was loaded');
sql($standby, fill('m'));
$standby->restart;
is(first_use($standby, 'm'), '0', 'a standby saves nothing');
sql($standby, fill('m', 7));
$standby->promote;
$standby->restart;
is(first_use($standby, 'm'), '7', 'until it is promoted');
$standby->stop;

# Crashes, with one map loaded and one not.
for my $crash ('an immediate shutdown', 'kill -9')
{
	sql($node, fill('m') . fill('other'));
	$node->restart;
	sql($node, q{SELECT pm_delete('1', 'm')});
	if ($crash eq 'kill -9')
	{
		kill_and_recover(saver_pid($node));
	}
	else
	{
		$node->stop('immediate');
		$node->start;
	}
	is(first_use($node, 'm') . first_use($node, 'other'), '00', "$crash empties maps, loaded or not");
	ok(!-e $other_file, 'and no file stays');
}

# While saving.  The saver cannot finish, as the last map's gate is held.
for my $crash ('an immediate shutdown', 'kill -9')
{
	$node->restart;
	sql($node, fill('m') . $fill_big . fill('other'));

	my $saver = saver_pid($node);
	my $blocker = session($node);
	$blocker->query(q{BEGIN; SELECT hold_gate('other')});
	kill 'STOP', $blocker->pid;
	signal_postmaster($node, 'INT');
	poll('the large map is being saved', sub { -e $big_file });
	$crash eq 'kill -9' ? kill 'KILL', $saver : signal_postmaster($node, 'QUIT');
	poll('the saver is gone', sub { !kill 0, $saver });
	kill 'CONT', $blocker->pid;
	wait_for_stop($node);
	$blocker->quit;
	$node->start;
	is(join(' ', map { first_use($node, $_) } qw(m big other)), '0 0 0', "$crash while saving");
}

# Starts the load of the large map, and returns its session once that has taken the memory.
sub begin_loading
{
	my $loader = session($node);
	my $watcher = session($node);

	$loader->start(q{SELECT pm_count('big')});
	poll('the load has begun', sub { $watcher->query('SELECT count(*) FROM pm_memory') });
	$watcher->quit;
	return $loader;
}

# The file of the large map's segment, once the loader is allocating it or has mapped it.  Only Linux shows it.
sub segment_of
{
	my ($pid) = @_;
	my $segment;

	return if !-d "/proc/$pid/fd";
	poll('the segment exists', sub {
		my @open = grep { m{^/dev/shm/PostgreSQL} } map { readlink() // () } glob "/proc/$pid/fd/*";

		($segment) = (@open, grep { (-s $_) >= 96 * 2**20 } mapped_segments($pid));
		return $segment;
	});
	return $segment;
}

sub end_session
{
	my ($session) = @_;

	$session->finish;
	$session->quit;
	return;
}

sql($node, $fill_big);
$node->restart;
my $loader = begin_loading();
$node->restart;
end_session($loader);

my $hasty = session($node);
$hasty->query(q{SET statement_timeout = '20ms'});
ok(-e $big_file, 'a fast shutdown while loading leaves a file');
poll('it is loaded', sub { $hasty->sqlstate(q{SELECT pm_count('big')}); !-e $big_file });
$hasty->quit;
is(sql($node, q{SELECT count(*) FROM big WHERE value = lpad(key, 64000, '.')}),
	'1000', 'with all items, which a short statement_timeout does not keep from being loaded');

$node->restart;
my @readers = map { session($node) } 1 .. 4;
$_->start(q{SELECT pm_count('big')}) for @readers;
is(join(' ', map { $_->finish } @readers), '1000 1000 1000 1000', 'calls that come during the load wait for it');
$_->quit for @readers;

$node->restart;
$loader = begin_loading();
my $segment = segment_of($loader->pid);
kill_and_recover($loader->pid);
end_session($loader);
unlink $segment if $segment;    # PostgreSQL leaves the file if the allocation was cut short.
is(first_use($node, 'big'), '0', 'kill -9 while loading');

sql($node, $fill_big);
$node->restart;
$loader = begin_loading();
signal_postmaster($node, 'QUIT');    # The load could be over before pg_ctl had started.
wait_for_stop($node);
end_session($loader);
$node->start;
is(first_use($node, 'big'), '0', 'an immediate shutdown while loading');
works($node, 'big', 'and the map works');

# PostgreSQL lists a segment for its clean-up only after filling it.  With the list locked, a loader
# stands between the two when it gets the signal of an immediate shutdown.
$node->restart;
$loader = session($node);
my ($holder, $watcher) = (session($node), session($node));
my $waits = 'SELECT wait_event FROM pg_stat_activity WHERE pid = ' . $loader->pid;
$loader->query(fill('m'));    # From here on, the saver runs and neither session attaches to any more.
$watcher->query($waits);
$holder->query('BEGIN; SELECT hold_dsm_list()');
$loader->start(q{SELECT pm_count('big')});
poll('the loader waits for the list', sub { $watcher->query($waits) eq 'DynamicSharedMemoryControl' });
$watcher->quit;
$segment = segment_of($loader->pid);
my $offset = -s $node->logfile;
kill 'QUIT', $loader->pid;
$holder->start('ROLLBACK');
wait_for_log($node, qr/ready to accept connections/, $offset);
end_session($_) for $loader, $holder;
SKIP:
{
	skip 'this system does not show its segments', 1 if !$segment;
	ok(!-e $segment, 'a segment that was being allocated goes with the server');
	unlink $segment;
}

unlike(slurp_file($node->logfile), qr/PANIC|TRAP|signal (?!9)| leak/, 'nothing else has crashed');
done_testing;
