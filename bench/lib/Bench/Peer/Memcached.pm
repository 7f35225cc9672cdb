package Bench::Peer::Memcached;

use strict;
use warnings;

use parent 'Bench::Peer';

use Bench::Workload qw(key);
use Cache::Memcached::Fast;
use List::Util qw(min);

# "megabytes" is for its items: its hash table comes on top.
sub new {
	my ($class, %options) = @_;
	my $self = $class->start(
		qw(memcached --listen=127.0.0.1 --max-item-size=512k),
		"--memory-limit=$options{megabytes}",
		$> == 0 ? '--user=nobody' : ());

	$self->{client} = Cache::Memcached::Fast->new({ servers => ["127.0.0.1:$self->{port}"], io_timeout => 60 });
	return $self;
}

sub fill {
	my ($self, $count, $value, $seconds) = @_;

	for (my $first = 0; $first < $count; $first += 1000) {
		my @stored = $self->{client}->set_multi(map { [key($_), $value, $seconds // 0] } $first .. min($first + 1000, $count) - 1);

		die "memcached refused a write\n" if grep { !$_ } @stored;
	}
	return;
}

# The client library has no call for statistics.
sub statistic {
	my ($self, $group, $name) = @_;
	my $socket = IO::Socket::INET->new("127.0.0.1:$self->{port}") or die "cannot reach memcached: $!\n";

	print {$socket} "stats $group\r\n";
	local $/ = "END\r\n";
	return (<$socket> =~ /^STAT $name (\d+)/m)[0] // die "memcached has no statistic $name\n";
}

sub items {
	my ($self) = @_;

	return $self->statistic('', 'curr_items');
}

sub bytes {
	my ($self) = @_;

	return $self->statistic('slabs', 'total_malloced') + $self->statistic('', 'hash_bytes');
}

1;
