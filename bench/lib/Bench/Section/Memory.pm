# Bytes for each item beyond its key and value, in caches that are full of items with a lifetime.
package Bench::Section::Memory;

use strict;
use warnings;

use Bench::Database qw(create_map drop_map fill_map sql);
use Bench::Format   qw(multiple percent rounded whole);
use Bench::Measure  qw(in_turn);
use Bench::Options  qw(option);
use Bench::Peer::Memcached;
use Bench::Peer::Redis;
use Bench::Report   qw(headline ratio table target);
use Bench::Workload qw(KEY_BYTES MB value);
use List::Util      qw(min uniqnum);

my @NAMES = ('partmap', 'memcached', Bench::Peer::Redis->name_of(Bench::Peer::Redis->programs), 'UNLOGGED table');

use constant { MEGABYTES => 64, LIFETIME => 3600, LARGE_VALUE => 4096 };

sub run {
	my @rows;

	for my $size (sort { $a <=> $b } uniqnum 64, LARGE_VALUE, option('VALUE_SIZE')) {
		my $value   = value($size);
		my $figures = in_turn(
			{ what => "memory, $size-byte values", unit => 'bytes/item', rounds => 1 },
			$NAMES[0] => sub { of_map($value) },
			$NAMES[1] => sub { of_peer(Bench::Peer::Memcached->new(megabytes => MEGABYTES), $value) },
			$NAMES[2] => sub { of_peer(Bench::Peer::Redis->new(megabytes => MEGABYTES, policy => 'allkeys-lru'), $value) },
			$NAMES[3] => sub { of_table($value) },
		);
		my %extra = map { $_ => $figures->{$_}{median} } @NAMES;
		my $share = 100 * $extra{partmap} / ($extra{partmap} + KEY_BYTES + $size);
		my $ratio = ratio($figures, 'partmap', 'memcached');

		push @rows, [whole($size), (map { rounded($extra{$_}) } @NAMES)];
		target('Extra bytes per item', 'memcached', whole($extra{partmap}) . ' to ' . whole($extra{memcached}), 'at most 38', $extra{partmap} < 38.5)
		  if $size == 64;
		target('Extra bytes, 4 kB values', 'the whole map', percent($share), 'at most 10%', $share <= 10)
		  if $size == LARGE_VALUE;
		next if $size != 64;
		headline('Memory beyond key and value', multiple($ratio) . " memcached's, and " . multiple(ratio($figures, @NAMES[0, 2])) . " Redis's");
	}
	return table('memory', ['Value bytes', @NAMES], @rows);
}

# More items than the memory could hold if each took only $least_extra bytes more than its data.
sub enough {
	my ($value, $least_extra) = @_;

	return int(1.1 * MEGABYTES * MB / (KEY_BYTES + length($value) + $least_extra));
}

sub extra {
	my ($bytes, $items, $value) = @_;

	return $bytes / $items - KEY_BYTES - length $value;
}

sub of_map {
	my ($value) = @_;

	create_map('filled', size => MEGABYTES . 'MB', ttl => LIFETIME . ' s');
	fill_map('filled', enough($value, 0), $value);

	my $items = sql(q{SELECT pm_count('filled')});
	drop_map('filled');
	return extra(MEGABYTES * MB, $items, $value);
}

sub of_peer {
	my ($peer, $value) = @_;
	my $count = enough($value, 48);

	$peer->fill($count, $value, LIFETIME);
	$peer->items < $count or die ref($peer) . " evicted nothing\n";
	return extra($peer->bytes, $peer->items, $value);
}

sub of_table {
	my ($value) = @_;
	my $count = min 100_000, enough($value, 48);

	sql('CREATE UNLOGGED TABLE filled (key text COLLATE "C" PRIMARY KEY, value text, deadline timestamptz)');
	sql('INSERT INTO filled SELECT bench.key(n), ?, now() FROM generate_series(1, ?::integer) n ORDER BY random()', $value, $count);

	my $bytes = sql(q{SELECT pg_total_relation_size('filled')});
	sql('DROP TABLE filled');
	return extra($bytes, $count, $value);
}

1;
