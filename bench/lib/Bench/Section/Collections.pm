# The Redis port's hashes, sets and sorted sets: their speed by size, and their memory.
package Bench::Section::Collections;

use strict;
use warnings;

use Bench::Format  qw(multiple rounded whole);
use Bench::Port    qw(compare port_servers);
use Bench::Report  qw(table target);
use List::Util     qw(min);

use constant { BATCH => 500, SMALL_KEYS => 10_000, SMALL_MEMBERS => 10, HASHES => 100_000, SET_MEMBERS => 20_000 };

my @SIZES    = (2000, 20_000, 200_000);
my @COMMANDS = qw(HSET HGET SADD ZADD);

sub number {
	my ($number) = @_;

	return sprintf '%012d', $number;
}

# Gives the hash, the set and the sorted set with this suffix the members with these numbers.
sub add_members {
	my ($server, $suffix, @numbers) = @_;
	my @names = map { 'member:' . number($_) } @numbers;

	$server->{client}->hset("hash:$suffix", (map { $_ => 'a value' } @names), sub { });
	$server->{client}->sadd("set:$suffix", @names, sub { });
	$server->{client}->zadd("zset:$suffix", (map { $numbers[$_] => $names[$_] } 0 .. $#names), sub { });
	return;
}

sub fill {
	my ($server) = @_;

	add_members($server, number($_), 0 .. SMALL_MEMBERS - 1) for 0 .. SMALL_KEYS - 1;
	for my $size (@SIZES) {
		add_members($server, "of$size", $_ * BATCH .. ($_ + 1) * BATCH - 1) for 0 .. $size / BATCH - 1;
	}
	$server->{client}->wait_all_responses;
	$server->{client}->zcard("zset:of$SIZES[-1]") == $SIZES[-1] or die "$server->{name} does not hold all members\n";
	return;
}

# Compares one command on collections of a size, or on small ones.  Members exist, and ZADD gives them new scores.
sub speed {
	my ($servers, $name, $size) = @_;
	my ($suffix, $member) = $size ? ("of$size", 'member:__rand_int__') : ('__rand_int__', 'member:' . number(SMALL_MEMBERS / 2));
	my %arguments = (
		HSET => ["hash:$suffix", $member, 'another'],
		HGET => ["hash:$suffix", $member],
		SADD => ["set:$suffix",  $member],
		ZADD => ["zset:$suffix", '__rand_int__', $member]);

	return compare(
		$servers,
		{   name    => "$name, " . ($size ? whole($size) . ' members' : 'small collections'),
			command => [$name, @{ $arguments{$name} }],
			keys    => $size || SMALL_KEYS,
			count   => 96_000,
			depth   => 16,
			target  => !$size ? 1.2 : $size == SET_MEMBERS ? 0.7 : undef });
}

# What a function adds to each server's used_memory.
sub memory {
	my ($servers, $name, $count, $add) = @_;
	my @bytes;

	for my $client (map { $_->{client} } @$servers) {
		my $before = $client->info('memory')->{used_memory};

		for my $number (1 .. $count) {
			$add->($client, number($number));
			$client->wait_all_responses if $number % BATCH == 0;
		}
		push @bytes, ($client->info('memory')->{used_memory} - $before) / $count;
	}

	my $ratio = $bytes[0] / min @bytes[1 .. $#bytes];
	target("The Redis port: memory for $name", 'the smallest peer', multiple($ratio), "at most 1\N{U+D7}", $ratio <= 1);
	return [ucfirst $name, (map { rounded($_) } @bytes), multiple($ratio)];
}

sub run {
	my @servers = port_servers(size => '160MB', shards => 2);

	table(
		'collection_memory',
		['Bytes each', (map { $_->{name} } @servers), 'Ratio'],
		memory(
			\@servers, whole(HASHES) . ' hashes of five fields', HASHES,
			sub { $_[0]->hset("user:$_[1]", name => 'Ada Lovelace', mail => "$_[1]\@example.com", role => 'editor', theme => 'dark', visits => 42, sub { }) }),
		memory(\@servers, whole(SET_MEMBERS) . ' members of a set', SET_MEMBERS, sub { $_[0]->sadd('tag', "product:$_[1]", sub { }) }));

	$_->{client}->flushdb for @servers;
	fill($_)              for @servers;
	return table(
		'collections',
		['Rate over the faster peer', 'Small', map { whole($_) . ' members' } @SIZES],
		map { my $name = $_; [$name, map { speed(\@servers, $name, $_)->[-2] } 0, @SIZES] } @COMMANDS);
}

1;
