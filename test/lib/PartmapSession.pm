# A psql connection that stays open between queries and survives their errors.  PostgreSQL's own
# BackgroundPsql differs between versions, and between minor releases of 15.
package PartmapSession;

use strict;
use warnings;
use IPC::Run;
use PostgreSQL::Test::Utils;

my $mark = '--done--';

sub new
{
	my ($class, $node, $database) = @_;
	my $self = bless { input => '', output => '', errors => '' }, $class;

	$self->{timer} = IPC::Run::timeout($PostgreSQL::Test::Utils::timeout_default);
	$self->{process} = IPC::Run::start([ 'psql', '-XAtq', '-f', '-', '-d', $node->connstr($database) ],
		'<', \$self->{input}, '>', \$self->{output}, '2>', \$self->{errors}, $self->{timer});
	$self->{pid} = $self->query('SELECT pg_backend_pid()');
	return $self;
}

# The backend's process ID.
sub pid
{
	my ($self) = @_;

	return $self->{pid};
}

# Sends SQL and returns at once.  finish() must come before the next statement.
sub start
{
	my ($self, $sql) = @_;

	$self->{output} = $self->{errors} = '';
	$self->{input} = "\\set LAST_ERROR_SQLSTATE 00000\n$sql\n;\n\\echo $mark :LAST_ERROR_SQLSTATE\n\\warn $mark\n";
	$self->{timer}->start($PostgreSQL::Test::Utils::timeout_default);
	$self->{process}->pump_nb while length $self->{input};
	return;
}

# Waits for what start() sent, and returns its output.  Errors are left to state() and errors().
sub finish
{
	my ($self) = @_;

	$self->{timer}->start($PostgreSQL::Test::Utils::timeout_default);
	$self->{process}->pump
	  while $self->{process}->pumpable && !($self->{output} =~ /$mark \w+\n\z/ && $self->{errors} =~ /$mark\n\z/);
	$self->{state} = $self->{output} =~ s/$mark (\w+)\n\z// ? $1 : '08006';
	$self->{errors} =~ s/$mark\n\z//;
	return $self->{output} =~ s/\n\z//r;
}

# The SQLSTATE of the last error in what was sent: 00000 if none, 08006 if the connection was lost.
sub state
{
	my ($self) = @_;

	return $self->{state};
}

# The errors, warnings and notices of what was sent.
sub errors
{
	my ($self) = @_;

	return $self->{errors};
}

# Runs SQL and returns its SQLSTATE.
sub sqlstate
{
	my ($self, $sql) = @_;

	$self->start($sql);
	$self->finish;
	return $self->{state};
}

# Runs SQL and returns its output.  Dies at an error.
sub query
{
	my ($self, $sql) = @_;

	$self->start($sql);
	my $output = $self->finish;
	die "$sql: $self->{errors}" if $self->{state} ne '00000';
	return $output;
}

sub quit
{
	my ($self) = @_;

	$self->{input} = "\\q\n" if $self->{process}->pumpable;
	$self->{timer}->start($PostgreSQL::Test::Utils::timeout_default);
	$self->{process}->finish;
	return;
}

1;
