# Eviction policies in their textbook form: a cold start, equal items, and every miss stored.
package Bench::Simulator;

use strict;
use warnings;

use Exporter qw(import);
our @EXPORT_OK = qw(lru_hits s3fifo_hits);

sub lru_hits {
	my ($requests, $capacity) = @_;
	my ($hits, $held, $oldest) = (0, 0, 0);
	my @last_use;

	for my $now (0 .. $#$requests) {
		my $key = $requests->[$now];

		defined $last_use[$key] ? $hits++ : $held++;
		$last_use[$key] = $now;
		for (; $held > $capacity; $oldest++) {
			my $victim = $requests->[$oldest];

			next if $last_use[$victim] != $oldest;
			$last_use[$victim] = undef;
			$held--;
		}
	}
	return $hits;
}

# S3-FIFO (Yang and others, SOSP 2023) with a small queue of 10%, promotion after one hit, and a
# ghost that remembers as many keys as the main queue holds.
sub s3fifo_hits {
	my ($requests, $capacity) = @_;
	my $small_limit = int($capacity / 10) || 1;
	my ($hits, $ghosts, $stamp) = (0, 0, 0);
	my (@small, @main, @ghost, @uses, @ghost_stamp);

	for my $key (@$requests) {
		if (defined $uses[$key]) {
			$hits++;
			$uses[$key]++ if $uses[$key] < 3;
			next;
		}

		my $returning = $ghost_stamp[$key];
		($ghost_stamp[$key], $ghosts) = (0, $ghosts - 1) if $returning;

		while (@small + @main >= $capacity) {
			if (@small < $small_limit) {
				my $victim = shift @main;

				$uses[$victim]-- ? push @main, $victim : undef $uses[$victim];
				next;
			}

			my $victim = shift @small;
			if ($uses[$victim]) {
				$uses[$victim] = 0;
				push @main, $victim;
				next;
			}
			undef $uses[$victim];
			push @ghost, [$victim, $ghost_stamp[$victim] = ++$stamp];
			$ghosts++;
			while ($ghosts > $capacity - $small_limit) {
				my ($forgotten, $since) = @{ shift @ghost };

				($ghost_stamp[$forgotten], $ghosts) = (0, $ghosts - 1) if $ghost_stamp[$forgotten] == $since;
			}
		}
		$uses[$key] = 0;
		push @{ $returning ? \@main : \@small }, $key;
	}
	return $hits;
}

1;
