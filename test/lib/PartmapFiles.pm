# Sees a server's segments from outside, as the files that dynamic_shared_memory_type = mmap makes.
package PartmapFiles;

use strict;
use warnings;
use Exporter 'import';
use PartmapFaults;

our @EXPORT = qw(segment_files wait_for_files);

# segment_files(NODE [, MEGABYTES]): how many segments there are in all, or of that size.
sub segment_files
{
	my ($node, $megabytes) = @_;

	return scalar grep { !defined $megabytes || (-s $_ // 0) == $megabytes << 20 } mmap_segments($node);
}

# wait_for_files(NODE, MEGABYTES, COUNT): whether there come to be so many.  A backend that is still
# exiting may hold a segment for a moment.  This makes no connection, so it frees nothing itself.
sub wait_for_files
{
	my ($node, $megabytes, $count) = @_;

	return eval {
		poll("there are $count segments", sub { segment_files($node, $megabytes) == $count });
		1;
	};
}

1;
