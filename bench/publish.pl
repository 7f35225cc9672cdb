#!/usr/bin/env perl
# Copies the last benchmark's tables into the documentation.  A table NAME.md replaces
# what stands between the lines <!-- bench:NAME --> and <!-- /bench -->, in the README or a page of docs/.
#
#   bench/publish.pl RESULTS_FOLDER
use strict;
use warnings;

use FindBin qw($RealBin);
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

# Every page is made before any is written, so that a missing or repeated table changes nothing.
my (%pages, %shown);
for my $page ("$docs/../README.md", map { "$docs/$_" } files_in($docs, qr/\.md\z/)) {
	my $text = read_file($page);

	for my $name ($text =~ /^<!-- bench:([\w-]+) -->$/mg) {
		die "The table $name stands in the manual twice.\n" if $shown{"$name.md"}++;
	}
	$pages{$page} = $text
	  if $text =~ s{^(<!-- bench:([\w-]+) -->\n).*?^(<!-- /bench -->)}
		{ my ($open, $name, $close) = ($1, $2, $3); $open . read_file("$results/$name.md") . $close }gems;
}

write_file($_, $pages{$_}) for keys %pages;
print "Rewrote the benchmark's tables from $results.\n";

# These are for the benchmark's own output.
$shown{"$_.md"} = 1 for qw(targets against);
my @unused = grep { !$shown{$_} } files_in($results, qr/\.md\z/);
print 'No page shows ', join(', ', sort @unused), ".\n" if @unused;
