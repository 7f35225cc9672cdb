# Random Lua scripts whose replies are the same on any correct server.  Seed them with srand().
package RandomScripts;

use strict;
use warnings;
use Digest::SHA qw(sha1_hex);
use Exporter 'import';

our @EXPORT_OK = qw(random_script_commands);

my @scalars = (
	qw(nil true false 0 -0 1 -7 3.99 -3.99 0.1 1e15 1e17 2^53 -2^63 1e-7 1/0 -1/0),
	qw(KEYS[1] KEYS[2] ARGV[1] ARGV[2] type), '#KEYS', '#ARGV',
	q{''}, q{'a'}, q{'12'}, q{'a b'}, q{'-x y'}, q{'a\r\nb \r\n'}, q{'a\0b'}, q{'\255'}, q{('x'):rep(700)});

# A command's name, and how many arguments it takes after its key.
my @commands = (
	[ get => 0 ], [ set => 1 ], [ incr => 0 ], [ incrby => 1 ], [ append => 1 ], [ del => 0 ], [ exists => 1 ], [ type => 0 ],
	[ mget => 1 ], [ getset => 1 ], [ setnx => 1 ], [ persist => 0 ], [ echo => 0 ], [ nosuch => 0 ], [ multi => -1 ], [ ping => -1 ]);

sub pick { my @choices = @_; return $choices[ rand @choices ] }

sub call
{
	my ($depth) = @_;
	my ($name, $count) = @{ pick(@commands) };

	$count += pick(-1, 1) if rand() < 0.05;
	return sprintf 'redis.%s(%s)', pick(qw(call pcall pcall)),
	  join ', ', "'$name'", $count < 0 ? () : pick('KEYS[1]', q{'k1'}, q{'k2'}), map { argument($depth) } 1 .. $count;
}

sub argument
{
	my ($depth) = @_;

	return rand() < 0.8 ? pick(@scalars) : expression($depth - 1);
}

sub expression
{
	my ($depth) = @_;

	return pick(@scalars) if $depth <= 0;
	my $inner = sub { '(' . expression($depth - 1) . ')' };
	my $scalar = pick(@scalars);

	return pick(
		(sub { call($depth) }) x 6,
		(sub { '{' . join(', ', map { $inner->() } 1 .. rand 4) . '}' }) x 3,
		sub { '{' . pick(qw(ok err double big_number map set other)) . " = $scalar}" },
		sub { '{' . pick(qw(map set)) . ' = {[' . pick(q{'f'}, 1, 2.5, 'true') . '] = ' . $inner->() . '}}' },
		sub { '{verbatim_string = {format = ' . pick(q{'txt'}, q{'m'}, q{'markdown'}, 1) . ", string = $scalar}}" },
		sub { 'redis.' . pick(qw(error_reply status_reply)) . "($scalar)" },
		sub { 'redis.sha1hex(' . pick(q{''}, 12, q{'a\0b'}) . ')' },
		sub { 'type' . $inner->() },
		sub { '{pcall(function() return ' . $inner->() . ' end)}' },
		sub { 'cjson.decode(cjson.encode({' . pick(1, 0.1, q{'a/b\n'}, 'true', '{}', '1e15', '{a = 1}') . '}))' },
		sub { 'bit.' . pick(qw(band bor bxor lshift)) . '(' . pick(1, -7, '2^40') . ', ' . pick(3, 255) . ')' },
		sub { $scalar },
		sub { rand() < 0.3 ? 'error(' . pick(q{'a b'}, 12, 'nil', q{{err = 'MINE no'}}, q{'x', 0}) . ')' : $scalar })->();
}

# random_script_commands(KEY, VALUE): one or two commands that run a script.  The functions give keys and values.
sub random_script_commands
{
	my ($key, $value) = @_;
	my $source = join "\n", (rand() < 0.4 ? 'redis.setresp(3)' : ()), (map { 'local _ = ' . call(1) } 1 .. rand 3),
	  'return ' . expression(3) . (rand() < 0.02 ? ' end' : '');
	my @keys = map { $key->() } 0 .. rand 2;
	my @arguments = (rand() < 0.97 ? scalar @keys : pick(-1, 9, 'x'), @keys, map { $value->() } 1 .. rand 3);
	my $suffix = rand() < 0.15 ? '_RO' : '';

	return [ "EVAL$suffix", $source, @arguments ] if rand() < 0.7;
	return [ "EVALSHA$suffix", sha1_hex('never sent'), @arguments ] if rand() < 0.1;
	return [ qw(SCRIPT LOAD), $source ], [ "EVALSHA$suffix", sha1_hex($source), @arguments ];
}

1;
