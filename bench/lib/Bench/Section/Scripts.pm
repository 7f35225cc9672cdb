# Lua scripts on the Redis port: their rate, what each crossing to the interpreter costs, and what other clients feel.
package Bench::Section::Scripts;

use strict;
use warnings;

use Bench::Format  qw(duration);
use Bench::Measure qw(in_turn);
use Bench::Port    qw(benchmark_command commands_table port_servers);
use Bench::Report  qw(table target);
use Digest::SHA    qw(sha1_hex);
use Time::HiRes    qw(sleep time);

use constant { CALLS => 1000, GETS => 1000, GET_PAUSE => 0.0005, MOST_P99_NS => 2e6 };

my $LIMITER = <<'LUA';
redis.call('set', KEYS[1], 0, 'EX', ARGV[2], 'NX')
local used = redis.call('incrby', KEYS[1], ARGV[1])
return {used, redis.call('pttl', KEYS[1])}
LUA
my %LIMITING = (command => ['EVALSHA', sha1_hex($LIMITER), 1, 'limit:__rand_int__', 1, 600]);

# Nanoseconds for one redis.call() of a command that does nothing.
sub time_of_call {
	my ($server) = @_;
	my $started = time;

	$server->{client}->eval(q{for i = 1, ARGV[1] do redis.call('echo', '') end}, 0, CALLS) for 1 .. 20;
	return 1e9 * (time - $started) / 20 / CALLS;
}

# The 99th percentile of one client's GETs, in nanoseconds, while 50 others run the limiter without a pause.
sub p99_beside_scripts {
	my ($server) = @_;
	my $pid = open my $load, '-|', benchmark_command($server, \%LIMITING, 1e7) or die "cannot run redis-benchmark: $!\n";
	my @times;

	my $succeeded = eval {
		sleep 0.1;
		for (1 .. GETS) {
			my $started = time;

			$server->{client}->get('other');
			push @times, 1e9 * (time - $started);
			sleep GET_PAUSE;
		}
		1;
	};
	kill 'TERM', $pid;
	close $load;
	die $@ if !$succeeded;
	return (sort { $a <=> $b } @times)[0.99 * GETS];
}

sub run {
	my @servers = port_servers();
	my @names   = map { $_->{name} } @servers;

	$_->{client}->script_load($LIMITER) for @servers;
	commands_table(
		'scripts', \@servers,
		{ %LIMITING, name => 'A limiter\'s script of three calls',    count => 20_000, target => 0.4 },
		{ %LIMITING, name => 'A limiter\'s script, pipelines of 16', count => 48_000, depth  => 16 });

	my $figures = in_turn({ what => 'Scripts', unit => 'ns' },
		map { my $server = $_; $server->{name} => sub { +{ call => time_of_call($server), p99 => p99_beside_scripts($server) } } } @servers);
	my $p99 = $figures->{'partmap: p99'}{median};

	target('The Redis port: p99 of a GET beside scripts', '', duration($p99), 'under ' . duration(MOST_P99_NS), $p99 < MOST_P99_NS);
	return table(
		'script-times',
		['Time',                          @names],
		['One `redis.call`',              map { duration($figures->{"$_: call"}{median}) } @names],
		['A GET beside the limiter, p99', map { duration($figures->{"$_: p99"}{median}) } @names]);
}

1;
