# Numbers and tables as text.
package Bench::Format;

use strict;
use warnings;
use utf8;

use Exporter   qw(import);
use List::Util qw(max);
our @EXPORT_OK = qw(quantile whole rounded rate duration multiple percent spread plural markdown_table);

sub quantile {
	my ($share, @samples) = @_;
	my @sorted = sort { $a <=> $b } @samples;
	my $place  = $share * $#sorted;
	my $below  = int $place;

	return $sorted[$below] + ($place - $below) * (($sorted[$below + 1] // 0) - $sorted[$below]);
}

sub whole {
	my ($number) = @_;

	return sprintf('%.0f', $number) =~ s/(?<=\d)(?=(?:\d{3})+\z)/,/gr;
}

# Three significant digits.
sub rounded {
	my ($number) = @_;

	return $number >= 99.95 || $number == 0 ? whole(sprintf '%.3g', $number)
	  : sprintf '%.*f', $number >= 9.995 ? 1 : 2, $number;
}

sub rate {
	my ($per_second) = @_;

	return $per_second >= 999_500 ? rounded($per_second / 1e6) . ' M' : rounded($per_second);
}

sub duration {
	my ($ns) = @_;

	return rounded($ns / 1e9) . ' s' if $ns >= 999_500_000;
	return $ns >= 999_500 ? rounded($ns / 1e6) . ' ms' : $ns >= 999.5 ? rounded($ns / 1e3) . ' µs' : whole($ns) . ' ns';
}

sub multiple {
	my ($ratio) = @_;

	return rounded($ratio) . '×';
}

sub percent {
	my ($percentage) = @_;

	return sprintf '%.1f%%', $percentage;
}

sub spread {
	my ($figure) = @_;

	return sprintf '±%.0f%%', 100 * $figure->{spread};
}

sub plural {
	my ($count, $noun) = @_;

	return whole($count) . " $noun" . ($count == 1 ? '' : 's');
}

# The first row is the heading.  Padding makes it readable in a terminal too.
sub markdown_table {
	my @rows = @_;
	my (@widths, @numeric);

	for my $column (0 .. $#{ $rows[0] }) {
		my @cells = map { $_->[$column] // '' } @rows;

		push @widths,  max 3, map { length } @cells;
		push @numeric, !grep { /\A[^\d±+-]|[a-z]{3}/ } @cells[1 .. $#cells];
	}

	my @rule = map { '-' x ($widths[$_] - 1) . ($numeric[$_] ? ':' : '-') } 0 .. $#widths;
	my $text = '';
	for my $row ($rows[0], \@rule, @rows[1 .. $#rows]) {
		$text .= sprintf '| %*s ', $numeric[$_] ? $widths[$_] : -$widths[$_], $row->[$_] // '' for 0 .. $#widths;
		$text .= "|\n";
	}
	return $text;
}

1;
