#!/usr/bin/env perl
# Runs the benchmark's sections against the server that bench/run has started.
#
#   bench/measure.pl RESULTS_FOLDER
use strict;
use warnings;

use Bench::Database qw(disconnect_all);
use Bench::Machine  qw(describe_machine);
use Bench::Options  qw(chosen_sections);
use Bench::Report   qw(notice report_open report_section report_section_done report_close);
use Module::Load    qw(load);

my $folder   = shift // die "usage: $0 RESULTS_FOLDER\n";
my @sections = chosen_sections();
my ($interrupted, @failed);

# Unwinding stops the Redis and memcached servers that are running.
local @SIG{qw(INT TERM HUP PIPE)} = (sub { die $interrupted = "\nThe benchmark was interrupted.\n" }) x 4;

report_open($folder);
describe_machine();

# A section that fails does not cost the others their results.
for my $number (1 .. @sections) {
	my $name   = $sections[$number - 1];
	my $module = 'Bench::Section::' . ucfirst $name;

	report_section($name, "$number of " . @sections);
	if (!eval { load($module); $module->can('run')->(); report_section_done(); 1 }) {
		die $interrupted if $interrupted;
		notice("The section $name failed: $@");
		push @failed, $name;
	}
	eval { disconnect_all(); 1 } or notice("The maps of $name could not be dropped: $@");
	die $interrupted if $interrupted;
}
report_close();
die "These sections failed, and can be run again with ONLY='@failed'.\n" if @failed;
