# PUBLISH to 100 subscribers.  A message counts once every subscriber has read it.
package Bench::Section::Publish;

use strict;
use warnings;

use Bench::Measure qw(cpu_ns);
use Bench::Port    qw(benchmark_command commands_table port_servers);
use IO::Select;
use IO::Socket::INET;
use List::Util  qw(max);
use Time::HiRes qw(time);

use constant { SUBSCRIBERS => 100, CHANNEL => 'news', TIMEOUT => 30 };

sub encode {
	my @words = @_;

	return join '', '*' . @words . "\r\n", map { '$' . length($_) . "\r\n$_\r\n" } @words;
}

# Sends a command, and reads until what has come ends as expected.
sub ask {
	my ($socket, $ending, @words) = @_;
	my $input = '';

	syswrite $socket, encode(@words);
	until (substr($input, -length $ending) eq $ending) {
		(IO::Select->new($socket)->can_read(TIMEOUT) && sysread $socket, $input, 1 << 16, length $input)
			or die "no reply to $words[0]\n";
	}
	return;
}

sub subscriber {
	my ($server) = @_;
	my $socket = IO::Socket::INET->new("127.0.0.1:$server->{port}") or die "cannot connect to $server->{name}: $!\n";

	ask($socket, "+OK\r\n", 'AUTH',      $server->{password}) if $server->{password};
	ask($socket, ":1\r\n",  'SUBSCRIBE', CHANNEL);
	return $socket;
}

# redis-benchmark publishes, and this process is all the subscribers.  The time runs from their first byte to their last.
sub measure {
	my ($server, $work, $count) = @_;
	my @subscribers = map { subscriber($server) } 1 .. SUBSCRIBERS;
	my %missing     = map { $_ => $count * length encode('message', @{ $work->{command} }[1, 2]) } @subscribers;
	my $unfinished  = IO::Select->new(@subscribers);
	my $before      = cpu_ns($server->{pid});
	my ($started, $bytes);

	open my $publishers, '-|', benchmark_command($server, $work, $count) or die "cannot run redis-benchmark: $!\n";
	while ($unfinished->count) {
		my @readable = $unfinished->can_read(TIMEOUT) or die "$server->{name} has lost messages\n";

		$started //= time;
		for my $socket (@readable) {
			$missing{$socket} -= sysread($socket, $bytes, 1 << 18) || die "$server->{name} has closed a subscriber\n";
			$unfinished->remove($socket) if $missing{$socket} <= 0;
		}
	}
	my %figures = (rate => $count / max(time - $started, 1e-6), cpu => (cpu_ns($server->{pid}) - $before) / $count);

	() = <$publishers>;
	close $publishers or die "redis-benchmark failed\n";
	ask($_, ":0\r\n", 'UNSUBSCRIBE') for @subscribers;
	return \%figures;
}

sub run {
	my %small = (command => ['PUBLISH', CHANNEL, 'm' x 100],    measure => \&measure, target => 0.9);
	my %large = (command => ['PUBLISH', CHANNEL, 'm' x 10_000], measure => \&measure);

	return commands_table(
		'publish', [port_servers()],
		{ %small, name => 'PUBLISH to 100 subscribers',                  count => 8_000 },
		{ %small, name => 'PUBLISH to 100 subscribers, pipelines of 16', count => 16_000, depth => 16 },
		{ %large, name => 'PUBLISH of 10 kB to 100 subscribers',         count => 400 },
	);
}

1;
