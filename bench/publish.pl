#!/usr/bin/env perl
# Copies the last benchmark's tables and charts into the documentation.  A table NAME.md replaces
# what stands between the lines <!-- bench:NAME --> and <!-- /bench -->.
#
#   bench/publish.pl RESULTS_FOLDER
use strict;
use warnings;

use File::Copy qw(copy);
use File::Path qw(make_path);
use FindBin    qw($RealBin);
use lib "$RealBin/lib";

use Bench::File qw(read_file write_file);

my $results = shift // die "usage: $0 RESULTS_FOLDER\n";
my $charts  = "$RealBin/../docs/charts";

-e "$results/complete"
  or die "$results holds no whole run. Run \"make bench\" without ONLY, then publish.\n";

# Every page is made before any is written, so that a missing table changes nothing.
my %pages;
for my $page (grep { -e } map { "$RealBin/../$_" } qw(README.md docs/performance.md)) {
	$pages{$page} = read_file($page) =~ s{^(<!-- bench:([\w-]+) -->\n).*?^(<!-- /bench -->)}
		{ my ($open, $name, $close) = ($1, $2, $3); $open . read_file("$results/$name.md") . $close }gemsr;
}
write_file($_, $pages{$_}) for keys %pages;

make_path($charts);
opendir my $folder, $results or die "cannot read $results: $!\n";
for my $chart (grep { /\.svg\z/ } readdir $folder) {
	copy("$results/$chart", $charts) or die "cannot copy $chart: $!\n";
}
print "Rewrote the benchmark's tables and docs/charts/ from $results.\n";
