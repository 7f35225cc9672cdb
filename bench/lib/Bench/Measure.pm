# Runs contenders in turn, so that a slow moment of the machine does not fall on one of them alone.
package Bench::Measure;

use strict;
use warnings;

use Bench::Options qw(option);
use Bench::Report  qw(progress record);
use Exporter       qw(import);
use List::Util     qw(pairs);
our @EXPORT_OK = qw(in_turn few_rounds many_rounds);

# For long measurements that no target depends on closely.
sub few_rounds {
	return int(option('ROUNDS') / 2) + 1;
}

# For short ones: the more often contenders take turns, the more alike the machine is for each.
sub many_rounds {
	return 3 * option('ROUNDS');
}

# in_turn({what => ..., unit => ..., rounds => ...}, NAME => CODE, ...)
#
# Each CODE returns a sample, or a hash of samples by metric.  The result has a figure (median,
# least, spread) for each NAME, or each "NAME: METRIC".  "unit" may be a hash by metric too.
sub in_turn {
	my ($about, @contenders) = @_;
	my $rounds = $about->{rounds} // option('ROUNDS');
	my (%samples, %units, @names);

	for my $round (1 .. $rounds) {
		for my $contender ($round % 2 ? pairs @contenders : reverse pairs @contenders) {
			progress("$about->{what}, round $round of $rounds", $contender->key);
			my $result = $contender->value->();

			for my $metric (ref $result ? sort keys %$result : '') {
				my $name = join ': ', $contender->key, $metric || ();

				push @names,               $name if !$samples{$name};
				push @{ $samples{$name} }, ref $result ? $result->{$metric} : $result;
				$units{$name} = ref $about->{unit} ? $about->{unit}{$metric} : $about->{unit};
			}
		}
	}

	my %figures = map { $_ => summarise(@{ $samples{$_} }) } @names;
	record($about->{what}, $_, $units{$_}, $figures{$_}) for @names;
	return \%figures;
}

sub summarise {
	my @samples = @_;
	my @sorted  = sort { $a <=> $b } @samples;
	my $median  = ($sorted[$#sorted / 2] + $sorted[@sorted / 2]) / 2;

	return {
		samples  => \@samples,
		median   => $median,
		least    => $sorted[0],
		greatest => $sorted[-1],
		spread   => $median ? ($sorted[-1] - $sorted[0]) / 2 / $median : 0,
	};
}

1;
