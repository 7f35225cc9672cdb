# Whole files, and the output of programs.
package Bench::File;

use strict;
use warnings;

use Exporter qw(import);
our @EXPORT_OK = qw(read_file write_file output_of);

sub read_file {
	my ($path) = @_;

	open my $file, '<:encoding(UTF-8)', $path or die "cannot read $path: $!\n";
	local $/ = undef;
	return scalar <$file>;
}

sub write_file {
	my ($path, $text) = @_;

	open my $file, '>:encoding(UTF-8)', $path or die "cannot write $path: $!\n";
	print {$file} $text;
	close $file or die "cannot write $path: $!\n";
	return;
}

sub output_of {
	my @command = @_;

	open my $pipe, '-|', @command or die "cannot run $command[0]: $!\n";
	my $output = do { local $/ = undef; <$pipe> };
	close $pipe or die "$command[0] failed\n";
	return $output;
}

1;
