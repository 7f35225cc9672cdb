# Redis, or Valkey, which is run in the same way.
package Bench::Peer::Redis;

use strict;
use warnings;

use parent 'Bench::Peer';

use Bench::File     qw(output_of);
use Bench::Workload qw(MB key);
use Redis::Fast;

# The servers to compare with, as bench/run has found them.
sub programs {
	return split /:/, $ENV{PEERS};
}

# Such as "Valkey 9.1.0".
sub name_of {
	my ($class, $program) = @_;

	return join ' ', output_of($program, '--version') =~ /^(\w+) server v=(\S+)/i;
}

# Runs "program", or else the first.  With "megabytes", it evicts by "policy" once it has that much more
# than an empty server.
sub new {
	my ($class, %options) = @_;
	my $program = $options{program} // ($class->programs)[0];
	my $self    = $class->start($program, qw(--bind 127.0.0.1 --appendonly no --save), '', '--dir', $ENV{SANDBOX});

	$self->{name}   = $class->name_of($program);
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

sub name {
	my ($self) = @_;

	return $self->{name};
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
