# SVG charts, drawn by gnuplot.
package Bench::Chart;

use strict;
use warnings;

use Bench::Report qw(result_path);
use Exporter      qw(import);
use List::Util    qw(max pairs);
our @EXPORT_OK = qw(bar_chart line_chart);

# Okabe and Ito's colours, which colour-blind readers can tell apart.
my @COLOURS = ('#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#555555');
use constant { OURS => 0x0072b2, THEIRS => 0xaaaaaa };

sub draw {
	my ($name, $title, $height, $commands) = @_;

	open my $gnuplot, '|-:encoding(UTF-8)', 'gnuplot' or die "cannot run gnuplot: $!\n";
	printf {$gnuplot} <<~'PLOT', $height, result_path("$name.svg") =~ s/'/''/gr, $title, $commands;
		set encoding utf8
		set terminal svg size 760,%d font 'sans-serif,13' background 'white' noenhanced
		set output '%s'
		set title '%s' font ',15'
		set border 3 linecolor '#888888'
		set tics nomirror textcolor 'black'
		%s
		PLOT
	close $gnuplot or die "gnuplot could not draw $name\n";
	return;
}

# Each bar is [label, length, text at its end, whether it is partmap's], or [] for a gap.
sub bar_chart {
	my ($name, $title, @bars) = @_;
	my $longest = max map { $_->[1] // 0 } @bars;
	my $data    = join "\n",
	  map { sprintf '%d "%s" %f "%s" %d', -$_, @{ $bars[$_] }[0 .. 2], $bars[$_][3] ? OURS : THEIRS }
	  grep { @{ $bars[$_] } } 0 .. $#bars;

	return draw($name, $title, 70 + 24 * @bars, <<~"PLOT");
		\$bars << END
		$data
		END
		unset key
		unset xtics
		set border 2
		set ytics scale 0
		plot [0:$longest * 1.2] [-$#bars - 0.6:0.6] \\
			\$bars using 3:1:(0):3:(\$1 - 0.38):(\$1 + 0.38):5:ytic(2) with boxxyerror fill solid linecolor rgb variable, \\
			\$bars using 3:1:4 with labels left offset 0.6,0
		PLOT
}

# The x axis is logarithmic, with a mark at each of "x": [position, label].  Lines are NAME => [Y...].
sub line_chart {
	my ($name, $about, @lines) = @_;
	my @x     = @{ $about->{x} };
	my $marks = join ', ', map { "'$_->[1]' $_->[0]" } @x;
	my (@plots, $data);

	for my $line (pairs @lines) {
		push @plots, sprintf "'-' with linespoints title '%s' linewidth 2 pointtype %d pointsize 0.7 linecolor '%s'",
		  $line->key, 5 + 2 * (@plots % 5), $COLOURS[@plots % @COLOURS];
		$data .= join '', (map { $x[$_][0] . ' ' . $line->value->[$_] . "\n" } 0 .. $#x), "e\n";
	}
	return draw($name, $about->{title}, 400, <<~"PLOT" . join(', ', @plots) . "\n$data");
		set logscale x
		set xtics ($marks)
		set xlabel '$about->{x_label}'
		set ylabel '$about->{y_label}'
		set grid ytics linetype 1 linecolor '#e4e4e4'
		set key outside right top Left reverse
		plot [$x[0][0] / 1.3:$x[-1][0] * 1.3] [0:*] \\
		PLOT
}

1;
