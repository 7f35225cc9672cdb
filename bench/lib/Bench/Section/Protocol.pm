# The Redis port's commands on strings.
package Bench::Section::Protocol;

use strict;
use warnings;

use Bench::Options  qw(option);
use Bench::Port     qw(commands_table port_servers);
use Bench::Workload qw(value);
use List::Util      qw(min);

use constant { BATCH => 100, RANDOM_KEY => 'key:__rand_int__' };

# Stores every key that redis-benchmark makes of RANDOM_KEY.
sub fill {
	my ($server) = @_;
	my $value = value();

	for (my $first = 0; $first < option('KEYS'); $first += BATCH) {
		$server->{client}->mset(map { sprintf('key:%012d', $_) => $value } $first .. min($first + BATCH, option('KEYS')) - 1);
	}
	$server->{client}->dbsize == option('KEYS') or die "$server->{name} does not hold all keys\n";
	return;
}

sub run {
	my @servers = port_servers();
	my ($get, $set) = (['GET', RANDOM_KEY], ['SET', RANDOM_KEY, value()]);

	fill($_) for @servers;
	return commands_table(
		'protocol', \@servers,
		{ name => 'GET',                  command => $get, count => 40_000,  target => 0.95 },
		{ name => 'GET, pipelines of 16', command => $get, count => 480_000, target => 1.5, depth => 16, headline => 1 },
		{ name => 'SET, pipelines of 16', command => $set, count => 480_000, target => 1.5, depth => 16 },
		{ name => 'MGET of 100', command => ['MGET', (RANDOM_KEY) x BATCH], count => 12_000, target => 3 },
	);
}

1;
