# Says what the figures were measured on.
package Bench::Machine;

use strict;
use warnings;

use Bench::Database qw(has_huge_pages sql);
use Bench::File     qw(output_of read_file);
use Bench::Format   qw(plural whole);
use Bench::Options  qw(option);
use Bench::Peer::Redis;
use Bench::Report   qw(table);
use Exporter        qw(import);
use POSIX           qw(strftime uname);
our @EXPORT_OK = qw(describe_machine);

sub version_of {
	my ($program) = @_;

	return (output_of($program, '--version') =~ /(\d+\.\d+\.\d+)/)[0];
}

sub pages {
	my $buffers = sql(q{SELECT pg_read_file('/proc/self/status') ~ 'HugetlbPages:\s+[1-9]'});

	return sprintf '%s for maps, %s for `shared_buffers`', map { $_ ? 'huge' : 'ordinary' } has_huge_pages(), $buffers;
}

sub describe_machine {
	my %cpu      = output_of(qw(env LC_ALL=C lscpu)) =~ /^\s*([^:\n]+):[ \t]+(.*)$/mg;
	my ($memory) = read_file('/proc/meminfo') =~ /^MemTotal:\s+(\d+)/m;
	my @caches   = map { /^(L\w+)/ && "$1 $cpu{$_}" } grep { /^L(1d|2|3)\b/ } sort keys %cpu;
	my @software = (
		'Linux ' . (uname())[2] =~ s/[^\d.].*//r,
		'partmap ' . sql(q{SELECT extversion FROM pg_extension WHERE extname = 'partmap'}),
		'PostgreSQL ' . sql('SHOW server_version') =~ s/ .*//r,
		(map { Bench::Peer::Redis->name_of($_) } Bench::Peer::Redis->programs),
		'memcached ' . version_of('memcached'),
	);

	return table(
		'machine',
		['Run on',    strftime('%Y-%m-%d', gmtime)],
		['Processor', join ', ', $cpu{'Model name'} // (), (uname())[4], plural(output_of('nproc'), 'core'), $cpu{'Hypervisor vendor'} ? 'virtual' : ()],
		@caches ? ['Caches', join ', ', @caches] : (),
		['Memory',   whole($memory / (1 << 20)) . ' GB'],
		['Pages',    pages()],
		['Software', join ', ', @software],
		['Workload', sprintf '%s of 16 bytes, values of %s, %s', plural(option('KEYS'), 'key'), plural(option('VALUE_SIZE'), 'byte'), plural(option('ROUNDS'), 'round')],
	);
}

1;
