# A connection that speaks the Redis protocol to a port on loopback, and shows replies as they are.
package RespClient;

use strict;
use warnings;
use IO::Select;
use IO::Socket::INET;
use PostgreSQL::Test::Utils;
use Socket qw(IPPROTO_TCP TCP_NODELAY);

# Writing to a connection that the server has closed is part of several tests.
$SIG{PIPE} = 'IGNORE';

# new(PORT [, OPTION => VALUE, ...]): undefined if nothing listens.  Options are IO::Socket::SSL's.
sub new
{
	my ($class, $port, %tls) = @_;
	my $socket = IO::Socket::INET->new("127.0.0.1:$port") or return;

	setsockopt($socket, IPPROTO_TCP, TCP_NODELAY, 1);
	return if %tls && !IO::Socket::SSL->start_SSL($socket, %tls);
	return bless { socket => $socket, input => '' }, $class;
}

# encode(ARGUMENT, ...): the bytes of a request.
sub encode
{
	my @arguments = @_;

	return join '', '*' . @arguments . "\r\n", map { '$' . length($_) . "\r\n$_\r\n" } @arguments;
}

# Writes bytes, and returns whether the server took them all.
sub send_bytes
{
	my ($self, $bytes) = @_;

	for (my $sent = 0; $sent < length $bytes;)
	{
		$sent += syswrite($self->{socket}, $bytes, length($bytes) - $sent, $sent) || return 0;
	}
	return 1;
}

# Sends a command, and does not wait for its reply.
sub start
{
	my ($self, @arguments) = @_;

	return $self->send_bytes(encode(@arguments));
}

# has_input([SECONDS]): whether a reply, or the end of the connection, comes within that time.
sub has_input
{
	my ($self, $seconds) = @_;

	return length $self->{input} || scalar IO::Select->new($self->{socket})->can_read($seconds // 0);
}

sub _fill
{
	my ($self) = @_;

	IO::Select->new($self->{socket})->can_read($PostgreSQL::Test::Utils::timeout_default)
	  or die 'timed out waiting for a reply';
	return sysread($self->{socket}, $self->{input}, 1 << 18, length $self->{input});
}

# The next reply as [TYPE, VALUE], where an aggregate's value is a list of such.  Undefined at the end.
sub typed_reply
{
	my ($self) = @_;
	my $end;

	$self->_fill or return undef while ($end = index $self->{input}, "\r\n") < 0;    ## no critic
	my ($type, $line) = unpack 'a a*', substr($self->{input}, 0, $end);
	substr($self->{input}, 0, $end + 2, '');

	return [ $type, undef ] if $type eq '_' || ($type =~ /[\$*]/ && $line eq '-1');
	return [ $type, [ map { $self->typed_reply } 1 .. $line * ($type eq '%' ? 2 : 1) ] ] if $type =~ /[*%~>]/;
	return [ $type, $line ] if $type !~ /[\$=]/;

	$self->_fill or return undef while length $self->{input} < $line + 2;    ## no critic
	my $value = substr($self->{input}, 0, $line + 2, '');
	substr($value, -2, 2, '') eq "\r\n" or die 'a bulk string has no line end';
	return [ $type, $value ];
}

sub _plain
{
	my ($reply) = @_;
	my ($type, $value) = @{ $reply // [ '+', '(closed)' ] };

	return ref $value ? [ map { _plain($_) } @$value ] : $type eq '-' ? "-$value" : $value;
}

# The next reply as a string, undef or a list.  An error keeps its "-", and the end is "(closed)".
sub reply
{
	my ($self) = @_;

	return _plain($self->typed_reply);
}

# call(ARGUMENT, ...): a command's reply.
sub call
{
	my ($self, @arguments) = @_;

	$self->start(@arguments);
	return $self->reply;
}

# pipeline(COMMAND, ...): the replies.  A command is a list, or a string of words.
sub pipeline
{
	my ($self, @commands) = @_;

	$self->send_bytes(join '', map { encode(ref $_ ? @$_ : split ' ', $_) } @commands);
	return [ map { $self->reply } @commands ];
}

# info(FIELD): its value in INFO.
sub info
{
	my ($self, $field) = @_;

	return $self->call('INFO') =~ /^$field:(.*)\r$/m ? $1 : undef;
}

# Says that no more requests will come.
sub stop_sending
{
	my ($self) = @_;

	return shutdown $self->{socket}, 1;
}

1;
