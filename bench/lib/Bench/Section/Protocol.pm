# The Redis protocol against Redis, both under redis-benchmark with 50 connections from one thread.
#
# Each server has one process, on loopback and without TLS.  Where the client is the bottleneck the rates
# come out alike, so the server's processor time for each command, in user and kernel mode, is measured
# too.  p99 is the time from sending a pipeline to its first reply, as redis-benchmark reports it.
package Bench::Section::Protocol;

use strict;
use warnings;

use Bench::Database qw(await_huge_pages create_map sql);
use Bench::File     qw(output_of read_file);
use Bench::Format   qw(duration multiple rate spread);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Peer     qw(free_port);
use Bench::Peer::Redis;
use Bench::Report   qw(headline ratio speed_target table target);
use Bench::Workload qw(KEY_BYTES MB value);
use List::Util      qw(max min);
use POSIX           qw(ceil sysconf _SC_CLK_TCK);
use Redis::Fast;

use constant { CONNECTIONS => 50, BATCH => 100, RANDOM_KEY => 'key:__rand_int__' };

my $LATENCY_FIELD = 6;    # of redis-benchmark's CSV, in milliseconds

# The keys that redis-benchmark makes of RANDOM_KEY.
sub key {
	my ($number) = @_;

	return sprintf 'key:%012d', $number;
}

# The name, the least ratio to Redis, the pipeline's depth, the commands in one measurement, and the command.
sub workloads {
	my @get = ('GET', RANDOM_KEY);
	my @set = ('SET', RANDOM_KEY, value());

	return (
		['GET, one per round trip', 0.95, 1,   80_000,    @get],
		['SET, one per round trip', 0.95, 1,   80_000,    @set],
		['GET, pipelines of 16',    1.5,  16,  640_000,   @get],
		['SET, pipelines of 16',    1.5,  16,  640_000,   @set],
		['GET, pipelines of 100',   3,    100, 1_200_000, @get],
		['SET, pipelines of 100',   3,    100, 1_200_000, @set],
		['MGET of 100 random keys', 2.5,  1,   20_000,    'MGET', (RANDOM_KEY) x BATCH],
		['MGET of the same 100',    1.2,  1,   30_000,    'MGET', map { key($_) } 1 .. BATCH],
	);
}

sub start_protocol {
	my $port      = free_port();
	my $megabytes = max 64, ceil(1.25 * option('KEYS') * (KEY_BYTES + option('VALUE_SIZE') + 48) / MB);
	my %settings  = (port => $port, listen_addresses => '127.0.0.1', maps => 'public.served', roles => 'postgres');

	create_map('served', size => "${megabytes}MB");
	sql('ALTER FOREIGN TABLE served ALTER value TYPE bytea');
	sql("ALTER SYSTEM SET partmap.resp_$_ = '$settings{$_}'") for sort keys %settings;
	sql('SELECT pg_reload_conf()');
	sql('SELECT pm_resp_start()');
	return $port;
}

# Stores every key, and returns what a measurement needs to know of the server.
sub fill {
	my ($port, @password) = @_;
	my $client = Redis::Fast->new(server => "127.0.0.1:$port", map { (password => $_) } @password);
	my $value  = value();

	for (my $first = 0; $first < option('KEYS'); $first += BATCH) {
		$client->mset(map { key($_) => $value } $first .. min($first + BATCH, option('KEYS')) - 1);
	}
	$client->dbsize == option('KEYS') or die "the server on port $port does not hold all keys\n";
	return { pid => $client->info->{process_id}, arguments => ['-h', '127.0.0.1', '-p', $port, map { ('-a', $_) } @password] };
}

sub cpu_seconds {
	my ($pid) = @_;
	my @fields = split ' ', read_file("/proc/$pid/stat") =~ s/.*\)//sr;

	return ($fields[11] + $fields[12]) / sysconf(_SC_CLK_TCK);
}

# redis-benchmark fails at an error reply.
sub measure {
	my ($server, $depth, $commands, @command) = @_;
	my $before = cpu_seconds($server->{pid});
	my $output = output_of('redis-benchmark', @{ $server->{arguments} },
		'--csv', '-c', CONNECTIONS, '-r', option('KEYS'), '-P', $depth, '-n', $commands, @command);
	my @fields = (split /\n/, $output)[-1] =~ /"([^"]*)"/g;

	return { rate => $fields[1], p99 => 1e6 * $fields[$LATENCY_FIELD], cpu => 1e9 * (cpu_seconds($server->{pid}) - $before) / $commands };
}

sub compare {
	my ($servers, $name, $least, $depth, $commands, @command) = @_;

	# A small run has fewer commands, but enough to show in the processor's ticks.
	$commands = int($commands * min 1, max 0.1, option('KEYS') / 100_000);
	my $figures = in_turn(
		{ what => $name, unit => { rate => 'commands/s', p99 => 'ns', cpu => 'ns' } },
		map { my $server = $servers->{$_}; $_ => sub { measure($server, $depth, $commands, @command) } } qw(partmap Redis));
	my $ratio = ratio($figures, 'partmap: rate', 'Redis: rate');
	my ($ours, $theirs) = map { $figures->{"$_: cpu"}{median} } qw(partmap Redis);

	speed_target("The Redis port: $name", 'Redis', $ratio, $least);
	target("The Redis port: server CPU of $name", 'Redis', multiple($ours / $theirs), "under 1\N{U+D7}", $ours < $theirs) if $least < 1;
	headline("The Redis port: $name", rate($figures->{'partmap: rate'}{median}) . '/s', multiple($ratio) . ' the rate of Redis')
	  if $name eq 'GET, pipelines of 16';

	return [
		$name, (map { rate($figures->{"$_: rate"}{median}) . ' ' . spread($figures->{"$_: rate"}) } qw(partmap Redis)), multiple($ratio),
		map { duration($figures->{$_}{median}) } 'partmap: cpu', 'Redis: cpu', 'partmap: p99', 'Redis: p99'
	];
}

sub run {
	my $redis   = Bench::Peer::Redis->new;
	my %servers = (partmap => fill(start_protocol(), $ENV{PGPASSWORD}), Redis => fill($redis->port));

	await_huge_pages();
	table(
		'protocol',
		['Commands/s', 'partmap', 'Redis', 'Ratio', 'CPU each, partmap', 'CPU each, Redis', 'p99, partmap', 'p99, Redis'],
		map { compare(\%servers, @$_) } workloads());
	sql('SELECT pm_resp_stop()');
	return;
}

1;
