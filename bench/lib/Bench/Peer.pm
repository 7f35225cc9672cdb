# A Redis or memcached server on loopback, which stops when its object goes out of scope.
package Bench::Peer;

use strict;
use warnings;

use Exporter qw(import);
use IO::Socket::INET;
use POSIX       qw(WNOHANG _exit);
use Time::HiRes qw(sleep);
our @EXPORT_OK = qw(free_port);

sub free_port {
	my $socket = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 1) or die "no free port: $!\n";

	return $socket->sockport;
}

# Runs a server, which both kinds tell its port with --port, and waits until it listens.
sub start {
	my ($class, @command) = @_;
	my $port = free_port();
	my $pid  = fork // die "cannot fork: $!\n";

	if ($pid == 0) {
		open STDOUT, '>', '/dev/null' or _exit(1);
		exec @command, '--port', $port or _exit(1);
	}

	my $self = bless { pid => $pid, port => $port, parent => $$ }, $class;
	for (1 .. 1000) {
		sleep 0.01;
		if (waitpid($pid, WNOHANG) != 0) {
			delete $self->{pid};
			last;
		}
		return $self if IO::Socket::INET->new("127.0.0.1:$port");
	}
	die "this server did not start: @command\n";
}

sub port {
	my ($self) = @_;

	return $self->{port};
}

sub DESTROY {
	my ($self) = @_;

	return if !$self->{pid} || $self->{parent} != $$;
	local $? = 0;
	kill 'KILL', $self->{pid};
	waitpid $self->{pid}, 0;
	return;
}

1;
