# Checks that the calls on one key can be put in an order that explains their results, with each
# taking effect between its start and its end.
#
# It goes through the starts and ends in time, and keeps every "world" that is still possible: the
# key's state, and which of the running calls have taken effect.  When a call ends, only the worlds
# in which it can have taken effect go on.
package Linearizable;

use strict;
use warnings;
use Exporter 'import';

our @EXPORT = qw(first_violation);

# A state is [VALUE, VERSION, CURRENT]: the value or '', the last version that a call has seen, and
# whether that is this value's version.
sub written
{
	my ($state, $value) = @_;

	return [ $value, $state->[1], 0 ];
}

sub write_if
{
	my ($condition, $state, $call) = @_;

	return if $call->{result} ne ($condition ? 'true' : 'false');
	return $condition ? written($state, $call->{value}) : $state;
}

# What each call makes of a state; nothing if it could not have had its result there.
my %effects = (
	set => sub { write_if(1, @_) },
	add => sub { write_if($_[0][0] eq '', @_) },
	cas => sub { write_if($_[0][2] && $_[0][1] == $_[1]{version}, @_) },
	get => sub { $_[0][0] eq $_[1]{result} ? $_[0] : () },
	pop => sub { $_[0][0] eq $_[1]{result} ? written($_[0], '') : () },
	incr => sub { ($_[0][0] || 0) + 1 == $_[1]{result} ? written($_[0], $_[1]{result}) : () },
	clear => sub { written($_[0], '') },
	item => sub {
		my ($state, $call) = @_;
		my ($value, $version, $current) = @$state;

		return if $value ne $call->{result};
		return $state if $value eq '';
		return if $current ? $call->{version} != $version : $call->{version} <= $version;
		return [ $value, $call->{version}, 1 ];
	});

# The worlds that follow from the given ones by letting calls take effect, up to the ending one.
sub worlds_after
{
	my ($worlds, $running, $ending, $may_vanish) = @_;
	my @open = @$worlds;
	my (%seen, @after);

	while (my $world = pop @open)
	{
		my ($state, $done) = @$world;

		next if $seen{ join ' ', @$state, sort keys %$done }++;
		if ($done->{$ending})
		{
			push @after, [ $state, { map { $_ => 1 } grep { $_ != $ending } keys %$done } ];
			next;
		}
		push @open, [ written($state, ''), $done ] if $may_vanish;
		for my $number (grep { !$done->{$_} } keys %$running)
		{
			my $call = $running->{$number};

			push @open, map { [ $_, { %$done, $number => 1 } ] } $effects{ $call->{name} }->($state, $call);
		}
	}
	return \@after;
}

# first_violation(CALLS, EVICTS): the first call that no order explains, if there is one.  A call has
# a name, a start, an end and a result ('' for NULL), and perhaps a value and a version.  The key is
# absent at first.  It may vanish at any time if EVICTS, and otherwise while a clear is running.
sub first_violation
{
	my ($calls, $evicts) = @_;
	my @events = sort { $a->[0] <=> $b->[0] } map { ([ $calls->[$_]{start}, $_ ], [ $calls->[$_]{end}, $_ ]) } 0 .. $#$calls;
	my $worlds = [ [ [ '', 0, 0 ], {} ] ];
	my %running;

	for my $number (map { $_->[1] } @events)
	{
		if (!$running{$number})
		{
			$running{$number} = $calls->[$number];
			next;
		}
		my $may_vanish = $evicts || grep { $_->{name} eq 'clear' } values %running;

		$worlds = worlds_after($worlds, \%running, $number, $may_vanish);
		return $calls->[$number] if !@$worlds;
		delete $running{$number};
	}
	return;
}

1;
