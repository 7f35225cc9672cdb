# Runs contenders in turn, so that a slow moment of the machine does not fall on one of them alone.
package Bench::Measure;

use strict;
use warnings;

use Bench::File    qw(read_file);
use Bench::Format  qw(quantile);
use Bench::Options qw(option);
use Bench::Report  qw(progress record);
use Exporter       qw(import);
use List::Util     qw(pairs sum0);
our @EXPORT_OK = qw(in_turn few_rounds many_rounds cpu_ns);

# For long measurements that no target depends on closely.
sub few_rounds {
	return int(option('ROUNDS') / 2) + 1;
}

# For short ones: the more often contenders take turns, the more alike the machine is for each.
sub many_rounds {
	return 3 * option('ROUNDS');
}

# The processor time that a process and its living children have used, in user and kernel mode.
sub cpu_ns {
	my ($pid) = @_;

	return sum0 map {
		((split ' ', read_file("$_/schedstat"))[0], map { cpu_ns($_) } split ' ', read_file("$_/children"))
	} glob "/proc/$pid/task/*";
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
			progress($about->{what}, "round $round of $rounds, " . $contender->key);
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
	my $median  = quantile(0.5, @samples);

	return {
		samples  => \@samples,
		median   => $median,
		least    => quantile(0, @samples),
		greatest => quantile(1, @samples),
		spread   => $median ? (quantile(0.75, @samples) - quantile(0.25, @samples)) / 2 / $median : 0,
	};
}

1;
