# What a run shows and leaves behind: progress, tables, targets and the CSV.
package Bench::Report;

use strict;
use warnings;

use Bench::File    qw(write_file);
use Bench::Format  qw(duration markdown_table multiple quantile rate spread);
use Bench::Options qw(all_sections chosen_sections);
use Bench::Results qw(forget_section prepare_folder save_section saved_rows);
use Exporter       qw(import);
use Text::CSV      qw(csv);
our @EXPORT_OK = qw(report_open report_section report_section_done report_close progress notice
  record table rate_cell time_cell ratio target speed_target cost_target headline);

# %rows has what the current section adds to the CSV, the targets and the headlines.
my ($folder, $section, %rows);
my $on_terminal = -t STDOUT;    ## no critic (ProhibitInteractiveTest)
my $last_step   = '';

sub report_open {
	$folder = prepare_folder(shift);
	binmode STDOUT, ':encoding(UTF-8)';
	STDOUT->autoflush;
	return;
}

sub result_path {
	my ($name) = @_;

	return "$folder/$name";
}

sub elapsed {
	return sprintf '%d:%02d', (time - $^T) / 60, (time - $^T) % 60;
}

sub show {
	my ($text) = @_;

	print $on_terminal ? "\r\e[K" : '', $text;
	return;
}

sub report_section {
	($section, my $position) = @_;

	%rows = ();
	forget_section($folder, $section);
	show("== $section ($position)\n");
	return;
}

sub report_section_done {
	return save_section($folder, $section, \%rows);
}

sub notice {
	my ($text) = @_;

	return show("$text\n");
}

# A terminal gets one line that is rewritten; a log gets a line for each step, without the detail.
sub progress {
	my ($step, $detail) = @_;

	if ($on_terminal) {
		show(sprintf '%.79s', elapsed() . " $step" . ($detail ? ": $detail" : ''));
	}
	elsif ($step ne $last_step) {
		show(elapsed() . " $step\n");
	}
	$last_step = $step;
	return;
}

sub record {
	my ($what, $contender, $unit, $figure) = @_;
	my @numbers = map { 0 + sprintf '%.6g', $_ } @$figure{qw(median least greatest)}, @{ $figure->{samples} };

	push @{ $rows{records} }, [$section, $what, $contender, $unit, splice(@numbers, 0, 3), "@numbers"];
	return;
}

# Shows a table, and keeps it as NAME.md for publishing.
sub table {
	my ($name, @rows) = @_;
	my $text = markdown_table(@rows);

	write_file(result_path("$name.md"), $text);
	show("\n$text\n");
	return;
}

# The median of the rounds' ratios, which a slow spell of the machine moves less than it does the samples.
sub ratio {
	my ($figures, $ours, $theirs) = @_;
	my ($above, $below) = map { $figures->{$_}{samples} } $ours, $theirs;

	return quantile(0.5, map { $above->[$_] / $below->[$_] } 0 .. $#$above);
}

sub rate_cell {
	my ($figure) = @_;

	return rate($figure->{median}) . ' ' . spread($figure);
}

sub time_cell {
	my ($figure) = @_;

	return duration($figure->{median}) . ' ' . spread($figure);
}

sub target {
	my ($work, $against, $measured, $wanted, $met) = @_;

	push @{ $rows{targets} }, [$work, $against, $measured, $wanted, $met ? 'met' : '**missed**'];
	return;
}

sub speed_target {
	my ($work, $against, $ratio, $least) = @_;

	return target($work, $against, multiple($ratio), "at least $least\N{U+D7}", $ratio >= $least);
}

sub cost_target {
	my ($work, $against, $ratio, $most) = @_;

	return target($work, $against, multiple($ratio), "at most $most\N{U+D7}", $ratio <= $most);
}

# A row of the README's short table.
sub headline {
	my @cells = @_;

	push @{ $rows{headlines} }, \@cells;
	return;
}

# The files cover every section in the folder, and the screen those that were run just now.
sub report_close {
	my %all     = map { $_ => [saved_rows($folder, $_, all_sections())] } qw(records targets headlines);
	my @targets = saved_rows($folder, 'targets', chosen_sections());
	my $heading = [qw(Work Against Measured Target Result)];
	my $met     = grep { $_->[-1] eq 'met' } @targets;

	csv(
		in       => [[qw(section measurement contender unit median least greatest samples)], @{ $all{records} }],
		out      => result_path('results.csv'),
		encoding => 'UTF-8',
		eol      => "\n"
	);
	write_file(result_path('headline.md'), markdown_table(['Work', 'Compared with'], @{ $all{headlines} }));
	write_file(result_path('targets.md'),  markdown_table($heading,                             @{ $all{targets} }));
	show("== targets\n\n" . markdown_table($heading, @targets) . "\n$met of " . @targets . ' targets met. ') if @targets;
	print 'Took ' . elapsed() . ". The tables and results.csv are in $folder.\n";
	return;
}

1;
