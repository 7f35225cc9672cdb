# The Redis port beside Redis and Valkey, each with one process, on loopback and without TLS.
package Bench::Port;

use strict;
use warnings;

use Bench::Database qw(afterwards await_huge_pages create_map size_for sql);
use Bench::File     qw(output_of);
use Bench::Format   qw(multiple);
use Bench::Measure  qw(cpu_ns in_turn);
use Bench::Options  qw(option);
use Bench::Peer     qw(free_port);
use Bench::Peer::Redis;
use Bench::Report qw(headline rate_cell ratio speed_target table);
use Exporter      qw(import);
use List::Util    qw(max min);
use Redis::Fast;
our @EXPORT_OK = qw(port_servers benchmark_command commands_table compare);

use constant CONNECTIONS => 50;

sub server {
	my ($name, $port, %more) = @_;
	my $client = Redis::Fast->new(server => "127.0.0.1:$port", $more{password} ? (password => $more{password}) : ());

	return { name => $name, port => $port, client => $client, pid => $client->info->{process_id}, %more };
}

# Starts partmap's port, on a map with these options, and the peers.  Returns them in that order, each as
# {name, port, password, pid, client}.  The port stops with the section, and a peer with its last reference.
sub port_servers {
	my (%options) = @_;
	my $port      = free_port();
	my %settings  = (port => $port, listen_addresses => '127.0.0.1', maps => 'public.served', roles => 'postgres');

	create_map('served', size => size_for(option('KEYS')), %options);
	sql('ALTER FOREIGN TABLE served ALTER value TYPE bytea');
	sql(q{SELECT pm_set('first', ''::bytea, map => 'served'), pm_delete('first', 'served')});
	await_huge_pages();
	sql("ALTER SYSTEM SET partmap.resp_$_ = '$settings{$_}'") for sort keys %settings;
	sql('SELECT pg_reload_conf()');
	sql('SELECT pm_resp_start()');
	afterwards('SELECT pm_resp_stop()');

	return (
		server('partmap', $port, password => $ENV{PGPASSWORD}),
		map { server($_->name, $_->port, peer => $_) } map { Bench::Peer::Redis->new(program => $_) } Bench::Peer::Redis->programs
	);
}

# The command line that has redis-benchmark send a work's command so many times.
sub benchmark_command {
	my ($server, $work, $count) = @_;

	return (
		qw(redis-benchmark --csv -h 127.0.0.1 -p), $server->{port}, $server->{password} ? ('-a', $server->{password}) : (),
		'-c', CONNECTIONS, '-r', $work->{keys} // option('KEYS'), '-P', $work->{depth} // 1, '-n', $count, @{ $work->{command} });
}

# redis-benchmark fails at an error reply.  Where it is the bottleneck the rates come out alike, so the
# server's processor time is measured too.
sub measure {
	my ($server, $work) = @_;
	my $count = int($work->{count} * min 1, max 0.1, option('KEYS') / 100_000);

	return $work->{measure}->($server, $work, $count) if $work->{measure};
	my $before = cpu_ns($server->{pid});
	my $output = output_of(benchmark_command($server, $work, $count));
	my ($rate) = $output =~ /"([\d.]+)"(?:,"[\d.]+")*\s*\z/ or die "redis-benchmark printed no rate:\n$output";

	return { rate => $rate, cpu => (cpu_ns($server->{pid}) - $before) / $count };
}

# Measures one work, as commands_table describes it.  Returns its row, which ends with the ratios of rate and CPU.
sub compare {
	my ($servers, $work) = @_;
	my $figures = in_turn({ what => $work->{name}, unit => { rate => 'commands/s', cpu => 'ns' } },
		map { my $server = $_; $server->{name} => sub { measure($server, $work) } } @$servers);
	my ($ours, @peers) = map { $_->{name} } @$servers;
	my $speed = min map { ratio($figures, "$ours: rate", "$_: rate") } @peers;
	my $cpu   = max map { ratio($figures, "$ours: cpu",  "$_: cpu") } @peers;
	my $best  = (@peers > 1 ? 'the faster of ' : '') . join ' and ', @peers;

	speed_target("The Redis port: $work->{name}", $best, $speed, $work->{target})          if $work->{target};
	headline("The Redis port: $work->{name}", multiple($speed) . " the rate of $best") if $work->{headline};
	return [$work->{name}, (map { rate_cell($figures->{"$_: rate"}) } $ours, @peers), multiple($speed), multiple($cpu)];
}

# Makes a table with a row for each work, run by redis-benchmark.  A work has
#   name, command   the row's name, and the command's words, where __rand_int__ is a number of 12 digits
#   count           how many to send in a round, which should take about half a second
#   depth, keys     optional: the length of a pipeline, and the range of the numbers
#   target          optional: the least ratio to the faster peer
#   headline        optional: whether the README shows the ratio
#   measure         optional: gives {rate, cpu} for a server, the work and a count, in place of redis-benchmark alone
sub commands_table {
	my ($name, $servers, @works) = @_;

	return table($name, ['Commands/s', (map { $_->{name} } @$servers), 'Ratio', 'CPU'], map { compare($servers, $_) } @works);
}

1;
