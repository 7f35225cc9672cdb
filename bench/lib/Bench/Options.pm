# What the user may set, as variables of make or of the environment.
package Bench::Options;

use strict;
use warnings;

use Exporter   qw(import);
use List::Util qw(any);
our @EXPORT_OK = qw(option chosen_sections is_whole_run trace_files);

my @SECTIONS = qw(rows loops trips redis counters fetch shards latency scale saving connection memory hits);

# Default, least and greatest.
my %NUMBERS = (
	CLIENTS    => [8,          1,       1000],
	KEYS       => [100_000,    1000,    10_000_000],
	VALUE_SIZE => [64,         1,       65_536],
	ROUNDS     => [5,          1,       100],
	LARGEST    => [10_000_000, 100_000, 100_000_000],
);

sub option {
	my ($name) = @_;
	my ($default, $least, $greatest) = @{ $NUMBERS{$name} };
	my $value = $ENV{$name} // '';

	return $default if $value eq '';
	return $value   if $value =~ /\A[1-9][0-9]*\z/ && $value >= $least && $value <= $greatest;
	die "$name must be a whole number from $least to $greatest, not \"$value\".\n";
}

sub chosen_sections {
	my %chosen = map { $_ => 1 } grep { length } split /[\s,]+/, $ENV{ONLY} // '';

	for my $name (sort keys %chosen) {
		any { $_ eq $name } @SECTIONS or die "ONLY names no section \"$name\". Choose from: @SECTIONS.\n";
	}
	return grep { !%chosen || $chosen{$_} } @SECTIONS;
}

sub is_whole_run {
	return chosen_sections() == @SECTIONS;
}

# make passes TRACE='traces/*.xz' on as it is, so patterns are expanded here.
sub trace_files {
	my $list = $ENV{TRACE} // '';
	my @files;

	for my $pattern (-f $list ? $list : split ' ', $list) {
		my @found = -f $pattern ? $pattern : glob $pattern;

		die "TRACE: cannot read \"$pattern\", or it is empty.\n" if !@found || any { !(-f && -r && -s) } @found;
		push @files, @found;
	}
	return @files;
}

sub check {
	option($_) for sort keys %NUMBERS;
	chosen_sections();
	trace_files();
	return;
}

1;
