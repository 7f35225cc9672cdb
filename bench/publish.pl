#!/usr/bin/env perl
# Copies the last benchmark's tables and charts into the documentation.  A table NAME.md replaces
# what stands between the lines <!-- bench:NAME --> and <!-- /bench -->, in the README or a page of docs/.
#
#   bench/publish.pl RESULTS_FOLDER
use strict;
use warnings;

use File::Copy qw(copy);
use FindBin    qw($RealBin);
use lib "$RealBin/lib";

use Bench::File    qw(read_file write_file);
use Bench::Results qw(missing_sections);

sub files_in {
	my ($path, $pattern) = @_;

	opendir my $folder, $path or die "cannot read $path: $!\n";
	return grep { $_ =~ $pattern } readdir $folder;
}

my $results = shift // die "usage: $0 RESULTS_FOLDER\n";
my $docs    = "$RealBin/../docs";
my @missing = missing_sections($results);

-d $results or die "There is no run to publish. Run \"make bench\" without ONLY.\n";
die "The last run lacks sections. Complete it with: make bench ONLY='@missing'\n" if @missing;

# Every page is made before any is written, so that a missing table or chart changes nothing.
my (%pages, %shown);
for my $page ("$docs/../README.md", map { "$docs/$_" } files_in($docs, qr/\.md\z/)) {
	my $text = read_file($page);

	$shown{$_} = 1 for $text =~ m{\(charts/([\w-]+\.svg)\)}g, map { "$_.md" } $text =~ /^<!-- bench:([\w-]+) -->$/mg;
	$pages{$page} = $text
	  if $text =~ s{^(<!-- bench:([\w-]+) -->\n).*?^(<!-- /bench -->)}
		{ my ($open, $name, $close) = ($1, $2, $3); $open . read_file("$results/$name.md") . $close }gems;
}
my @charts = grep { /\.svg\z/ } keys %shown;
-e "$results/$_" or die "The last run drew no chart $_.\n" for @charts;

write_file($_, $pages{$_}) for keys %pages;
copy("$results/$_", "$docs/charts/$_") or die "cannot copy $_: $!\n" for @charts;
print "Rewrote the benchmark's tables and docs/charts/ from $results.\n";

# Targets are for the benchmark's own output.
my @unused = grep { !$shown{$_} && $_ ne 'targets.md' } files_in($results, qr/\.(?:md|svg)\z/);
print 'No page shows ', join(', ', sort @unused), ".\n" if @unused;
