# A folder of results.  Each finished section has a file there, so that one can be measured again alone.
package Bench::Results;

use strict;
use warnings;

use Bench::File    qw(read_file write_file);
use Bench::Options qw(all_sections is_whole_run settings);
use Exporter       qw(import);
use File::Path     qw(make_path remove_tree);
use JSON::PP;
our @EXPORT_OK = qw(prepare_folder forget_section save_section saved_rows missing_sections);

sub section_path {
	my ($folder, $section) = @_;

	return "$folder/sections/$section.json";
}

# Returns the folder to write to.  A whole run starts it afresh, and part of a run adds to it.  A part
# with other settings does not belong there, and gets a folder beside it.
sub prepare_folder {
	my ($folder) = @_;
	my $continues = !is_whole_run() && -e "$folder/settings" && read_file("$folder/settings") eq settings();

	return $folder if $continues;
	$folder .= '-part' if !is_whole_run();
	remove_tree($folder);
	make_path("$folder/sections");
	write_file("$folder/settings", settings());
	return $folder;
}

sub forget_section {
	my ($folder, $section) = @_;

	unlink section_path($folder, $section);
	return;
}

# Keeps the rows that a section adds to the tables of the whole run: {KIND => [ROW...]}.
sub save_section {
	my ($folder, $section, $rows) = @_;

	return write_file(section_path($folder, $section), JSON::PP->new->canonical->encode($rows));
}

# The rows of one kind from these sections, as far as they have finished.
sub saved_rows {
	my ($folder, $kind, @sections) = @_;

	return map { @{ JSON::PP->new->decode(read_file($_))->{$kind} // [] } } grep { -e } map { section_path($folder, $_) } @sections;
}

sub missing_sections {
	my ($folder) = @_;

	return grep { !-e section_path($folder, $_) } all_sections();
}

1;
