# A program that runs beside a test's server, and is stopped when its object goes out of scope.
package PartmapDaemon;

use strict;
use warnings;
use IPC::Run;
use PartmapFaults;
use Test::More;

# The path of a program.  Skips the whole test if it is not installed.
sub find_program
{
	my ($name) = @_;
	my ($path) = grep { -x } map { "$_/$name" } split(/:/, $ENV{PATH}), '/usr/sbin';

	plan skip_all => "$name is not installed" unless $path;
	return $path;
}

# new(COMMAND, IS_READY): starts the command, with its output in the test's log, and polls the function.
sub new
{
	my ($class, $command, $is_ready) = @_;
	my $self = bless { process => IPC::Run::start($command, '<', \undef) }, $class;

	poll("$command->[0] is ready", $is_ready);
	return $self;
}

sub DESTROY
{
	my ($self) = @_;

	local $? = $?;
	$self->{process}->kill_kill;
	return;
}

1;
