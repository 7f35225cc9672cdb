# Hit ratios: against the textbook policy at equal items, and against the peers at equal memory.
package Bench::Section::Hits;

use strict;
use warnings;

use Bench::Chart    qw(bar_chart);
use Bench::Database qw(connection create_map drop_map sql);
use Bench::Format   qw(percent whole);
use Bench::Measure  qw(in_turn);
use Bench::Peer::Memcached;
use Bench::Peer::Redis;
use Bench::Report    qw(progress table target);
use Bench::Simulator qw(lru_hits s3fifo_hits);
use Bench::Trace     qw(traces);
use Bench::Workload  qw(KEY_BYTES MB key value);
use List::Util       qw(max pairkeys);
use POSIX            qw(_exit ceil);

use constant { VALUE_BYTES => 64, TYPICAL_EXTRA => 32 };

my %UNITS = (hits => '%', items => 'items');

sub run {
	my (@by_items, @by_memory, @bars);

	for my $trace (traces()) {
		progress("loading $trace->{name}");
		load($trace);
		push @by_items,  map { at_equal_items($trace, $_) } 10, 25;
		push @by_memory, at_equal_memory($trace, \@bars);
		sql('DROP TABLE trace');
	}
	table('hits-items',  ['Trace', 'Share of keys', 'Items held', 'partmap', 'S3-FIFO', 'LRU'], @by_items);
	table('hits-memory', ['Trace', 'Memory', 'Cache', 'Items held', 'Hits'], @by_memory);
	pop @bars;
	return bar_chart('hits', 'Hit ratio at equal memory, with 64-byte values (longer is better)', @bars);
}

sub load {
	my ($trace) = @_;
	my $position = 0;

	sql('CREATE TEMPORARY TABLE trace (position integer, key text)');
	connection(0)->do('COPY trace FROM STDIN');
	connection(0)->pg_putcopydata($position++ . "\t" . key($_) . "\n") for @{ $trace->{requests} };
	connection(0)->pg_putcopyend;
	return;
}

# The items held are the mean over the last quarter of the trace.
sub replay_on_map {
	my ($trace, $megabytes, $value_bytes) = @_;
	my $requests = @{ $trace->{requests} };

	create_map('replayed', size => "${megabytes}MB");
	my ($misses, $items) = sql(<<~'SQL', value($value_bytes), int 0.75 * $requests);
		SELECT count(CASE WHEN pm_get(key, 'replayed') IS NULL THEN pm_set(key, ?::text, map => 'replayed') END),
		       round(avg(CASE WHEN position >= ? AND position % 16 = 0 THEN pm_count('replayed') END))
		FROM trace
		SQL
	drop_map('replayed');
	return { hits => 100 - 100 * $misses / $requests, items => $items };
}

sub simulated {
	my ($policy, $trace, $items) = @_;

	return { hits => 100 * $policy->($trace->{requests}, $items) / @{ $trace->{requests} }, items => $items };
}

# A map's size is in bytes, so the values are made as large as leaves room for the items wanted.
sub at_equal_items {
	my ($trace, $share) = @_;
	my $wanted      = $trace->{keys} * $share / 100;
	my $megabytes   = ceil($wanted * 200 / MB);
	my $value_bytes = int($megabytes * MB / $wanted - KEY_BYTES - TYPICAL_EXTRA);
	my $trial       = replay_on_map($trace, $megabytes, $value_bytes);

	$value_bytes = max 1, int(($value_bytes + KEY_BYTES + TYPICAL_EXTRA) * $trial->{items} / $wanted - KEY_BYTES - TYPICAL_EXTRA);

	my $ours    = replay_on_map($trace, $megabytes, $value_bytes);
	my $figures = in_turn(
		{ what => "$trace->{name}, $share% of the keys", unit => \%UNITS, rounds => 1 },
		partmap   => sub { $ours },
		'S3-FIFO' => sub { simulated(\&s3fifo_hits, $trace, $ours->{items}) },
		LRU       => sub { simulated(\&lru_hits,    $trace, $ours->{items}) },
	);
	my @hits = map { $figures->{"$_: hits"}{median} } 'partmap', 'S3-FIFO', 'LRU';
	my $lead = $hits[0] - $hits[1];

	target("Hit ratio, $trace->{name}, $share% of the keys", 'S3-FIFO', sprintf('%+.2f points', $lead), 'at least -0.5', $lead >= -0.5);
	return [$trace->{name}, "$share%", whole($ours->{items}), map { percent($_) } @hits];
}

# A replay is a round trip for each request, and no clock is running, so several go on at once.  This
# starts one in a process of its own, and returns code that waits for its result.
sub start_replay {
	my ($trace, $class, %options) = @_;
	my $pid = open(my $result, '-|') // die "cannot fork: $!\n";    ## no critic (RequireBriefOpen)

	if ($pid == 0) {
		my $done = eval {
			my $peer = $class->new(%options);

			print $peer->replay($trace->{requests}, value(VALUE_BYTES)), ' ', $peer->items;
			STDOUT->flush;
		};
		print STDERR $@ if !$done;
		_exit($done ? 0 : 1);
	}
	return sub {
		my ($hits, $items) = split ' ', <$result> // '';

		close $result or die "the replay on $class failed\n";
		return { hits => 100 * $hits / @{ $trace->{requests} }, items => $items };
	};
}

# Redis tells recency by a clock that ticks once a second, which is too coarse for a replay at full
# speed.  So exact LRU with as many items runs too, as the best that its policy aims at.
sub at_equal_memory {
	my ($trace, $bars) = @_;
	my $megabytes = max 1, int(0.25 * $trace->{keys} * (KEY_BYTES + VALUE_BYTES + TYPICAL_EXTRA) / MB);
	my $memcached = start_replay($trace, 'Bench::Peer::Memcached', megabytes => $megabytes);
	my %redis     = map { $_ => start_replay($trace, 'Bench::Peer::Redis', megabytes => $megabytes, policy => "allkeys-$_") } qw(lfu lru);
	my $lru;
	my @contenders = (
		partmap                     => sub { replay_on_map($trace, $megabytes, VALUE_BYTES) },
		memcached                   => $memcached,
		'Redis, allkeys-lfu'        => $redis{lfu},
		'Redis, allkeys-lru'        => sub { $lru = $redis{lru}->() },
		'Redis, were its LRU exact' => sub { simulated(\&lru_hits, $trace, $lru->{items}) },
	);
	my $figures = in_turn({ what => "$trace->{name} in ${megabytes}MB", unit => \%UNITS, rounds => 1 }, @contenders);
	my @names   = pairkeys @contenders;
	my %hits    = map { $_ => $figures->{"$_: hits"}{median} } @names;
	my $lead    = $hits{partmap} - max @hits{ @names[1 .. $#names] };

	target("Hit ratio, $trace->{name}, in ${megabytes}MB", 'the best of memcached and Redis', sprintf('%+.2f points', $lead), 'higher', $lead > 0);
	push @$bars, (map { [$_ eq 'partmap' ? "$trace->{name}: $_" : $_, $hits{$_}, percent($hits{$_}), $_ eq 'partmap'] } @names), [];
	return map { [$trace->{name}, "${megabytes}MB", $_, whole($figures->{"$_: items"}{median}), percent($hits{$_})] } @names;
}

1;
