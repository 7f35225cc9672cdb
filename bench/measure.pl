#!/usr/bin/env perl
# Runs the benchmark's sections against the server that bench/run has started.
#
#   bench/measure.pl RESULTS_FOLDER
use strict;
use warnings;

use Bench::Database qw(disconnect_all);
use Bench::Machine  qw(describe_machine);
use Bench::Options  qw(chosen_sections is_whole_run);
use Bench::Report   qw(report_open report_section report_close);
use Module::Load    qw(load);

# Unwinding stops the Redis and memcached servers that are running.
local @SIG{qw(INT TERM HUP PIPE)} = (sub { die "\nThe benchmark was interrupted.\n" }) x 4;

my $folder   = shift // die "usage: $0 RESULTS_FOLDER\n";
my @sections = chosen_sections();

report_open($folder);
describe_machine();
for my $number (1 .. @sections) {
	my $name   = $sections[$number - 1];
	my $module = 'Bench::Section::' . ucfirst $name;

	report_section($name, "$number of " . @sections);
	load($module);
	$module->can('run')->();
	disconnect_all();
}
report_close(is_whole_run());
