# The keys and values that every contender gets.
package Bench::Workload;

use strict;
use warnings;

use Bench::Options qw(option);
use Exporter       qw(import);
our @EXPORT_OK = qw(KEY_BYTES MB key value);

use constant { KEY_BYTES => 16, MB => 1 << 20 };

# The same as key.h makes.
sub key {
	my ($number) = @_;

	return sprintf 'key:%012x', $number;
}

# Random letters, so that a table cannot compress them.
sub value {
	my ($size) = @_;

	srand 1;
	return join '', map { ('a' .. 'z')[rand 26] } 1 .. $size // option('VALUE_SIZE');
}

1;
