# Every link within the manual leads to a file that exists, and to a heading that it has.
use strict;
use warnings;
use File::Basename qw(dirname);
use PostgreSQL::Test::Utils;
use Test::More;

sub prose
{
	my ($page) = @_;

	return slurp_file($page) =~ s/^```.*?^```$//msgr;
}

# Anchors are made from headings as GitHub makes them.
sub leads_somewhere
{
	my ($page, $link) = @_;
	my ($file, $anchor) = split /#/, $link;
	my $target = length $file ? dirname($page) . "/$file" : $page;

	return -e $target if !defined $anchor || !-e $target;
	return grep { lc(s/[^\w -]//gr =~ tr/ /-/r) eq $anchor } prose($target) =~ /^#+ (.*)$/mg;
}

for my $page ('README.md', glob 'docs/*.md')
{
	my @broken = grep { !/^https?:/ && !leads_somewhere($page, $_) } prose($page) =~ /\]\(([^)\s]+)\)/g;

	is("@broken", '', "$page has no broken link");
}

done_testing();
