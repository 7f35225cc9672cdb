# Sequences of requests, for hit ratios.  A trace is {name, keys, requests}, its keys numbered from 0.
package Bench::Trace;

use strict;
use warnings;

use Bench::File    qw(output_of);
use Bench::Options qw(trace_files);
use Exporter       qw(import);
use File::Basename qw(basename);
our @EXPORT_OK = qw(traces);

use constant LEAST_KEYS => 1000;

sub traces {
	my @files = trace_files();

	return @files ? map { from_file($_) } @files : generated();
}

sub numbered {
	my ($name, $keys) = @_;
	my %numbers;
	my $next     = 0;
	my @requests = map { $numbers{$_} //= $next++ } @$keys;

	die "Trace $name has $next different keys. It needs at least ${\ LEAST_KEYS}, one on each line.\n"
	  if $next < LEAST_KEYS;
	return { name => $name, keys => $next, requests => \@requests };
}

# With --force, xz passes a file that is not compressed through as it is.
sub from_file {
	my ($path) = @_;
	my @keys = output_of(qw(xz --decompress --stdout --force --), $path) =~ /[^\r\n]+/g;

	return numbered(basename($path) =~ s/(\.txt)?(\.xz)?\z//r, \@keys);
}

# Zipf-like popularity that drifts, with now and then a scan of keys that never come again.
sub generated {
	my ($population, $skew, $scanned) = (60_000, 0.9, 0);
	my @keys;

	srand 1;
	for my $request (1 .. 300_000) {
		my $rank = int((1 + rand($population**(1 - $skew) - 1))**(1 / (1 - $skew)));

		push @keys, $rank . '/' . int(($request + 7919 * $rank) / 200_000);
		push @keys, map { 'scan' . $scanned++ } 1 .. 2000 if $request % 50_000 == 0;
	}
	return numbered('generated', \@keys);
}

1;
