package Bench::Peer::Redis;

use strict;
use warnings;

use parent 'Bench::Peer';

use Bench::Workload qw(MB key);
use Redis::Fast;

# With "megabytes", it evicts by "policy" once it has that much more than an empty server.
sub new {
	my ($class, %options) = @_;
	my $self = $class->start(qw(redis-server --bind 127.0.0.1 --appendonly no --save), '', '--dir', $ENV{SANDBOX});

	$self->{client} = Redis::Fast->new(server => "127.0.0.1:$self->{port}");

	# The first call of a command allocates its statistics.
	$self->{client}->set('warm', 1);
	$self->{client}->$_('warm') for qw(get del);
	$self->{empty} = $self->{client}->info->{used_memory} for 1 .. 2;
	if ($options{megabytes}) {
		$self->{client}->config_set(maxmemory          => $self->{empty} + $options{megabytes} * MB);
		$self->{client}->config_set('maxmemory-policy' => $options{policy});
	}
	return $self;
}

sub fill {
	my ($self, $count, $value, $seconds) = @_;

	for my $number (0 .. $count - 1) {
		$self->{client}->set(key($number), $value, $seconds ? (EX => $seconds) : (), sub { });
		$self->{client}->wait_all_responses if $number % 100 == 99;
	}
	return $self->{client}->wait_all_responses;
}

sub items {
	my ($self) = @_;

	return $self->{client}->dbsize;
}

sub bytes {
	my ($self) = @_;

	return $self->{client}->info->{used_memory} - $self->{empty};
}

1;
