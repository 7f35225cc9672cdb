# What the user may set, as variables of make or of the environment.
package Bench::Options;

use strict;
use warnings;

use Exporter       qw(import);
use File::Basename qw(basename dirname);
use List::Util     qw(any);
our @EXPORT_OK = qw(option settings all_sections chosen_sections is_whole_run trace_files);

# Each module in Section/ is one.  The comparison with another commit needs AGAINST to name that.
my @SECTIONS = grep { $_ ne 'against' || length $ENV{AGAINST} }
  map { lc basename($_, '.pm') } glob '"' . dirname(__FILE__) . '/Section/*.pm"';

# Default, least and greatest.
my %NUMBERS = (
	CLIENTS    => [8,       1,    1000],
	KEYS       => [100_000, 1000, 10_000_000],
	VALUE_SIZE => [64,      1,    65_536],
	ROUNDS     => [5,       1,    100],
);

sub option {
	my ($name) = @_;
	return huge_pages() if $name eq 'HUGE_PAGES';

	my ($default, $least, $greatest) = @{ $NUMBERS{$name} };
	my $value = $ENV{$name} // '';

	return $default if $value eq '';
	return $value   if $value =~ /\A[1-9][0-9]*\z/ && $value >= $least && $value <= $greatest;
	die "$name must be a whole number from $least to $greatest, not \"$value\".\n";
}

sub huge_pages {
	my $value = length $ENV{HUGE_PAGES} ? $ENV{HUGE_PAGES} : 'try';

	return $value if $value =~ /\A(?:try|off)\z/;
	die "HUGE_PAGES must be try or off, not \"$value\".\n";
}

# What must be the same for sections to count as parts of one run.
sub settings {
	return join ' ', map { "$_=" . option($_) } 'HUGE_PAGES', sort keys %NUMBERS;
}

sub all_sections {
	return @SECTIONS;
}

sub chosen_sections {
	my %chosen = map { $_ => 1 } grep { length } split /[\s,]+/, $ENV{ONLY} // '';

	die "The section against needs a commit, as in AGAINST=HEAD~1.\n" if $chosen{against} && !length $ENV{AGAINST};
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
	settings();
	chosen_sections();
	trace_files();
	return;
}

1;
