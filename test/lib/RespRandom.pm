# Random commands whose replies do not depend on when they are run.  Seed them with srand().
package RespRandom;

use strict;
use warnings;
use Exporter 'import';
use RandomScripts qw(random_script_commands);

our @EXPORT_OK = qw(add_random_scripts integer key maybe pattern pick some value random_commands);

my @keys = ((map { "k$_" } 1 .. 6), 'user:1', 'K1', '', "\0", "\0\0", "a\0b", "\xff\xfe", "caf\xc3\xa9", "a b\r\n", '[*]', 'x' x 300);
my @integers = (0, 1, -1, 7, 10, 1000, -25, '9223372036854775807', '9223372036854775806', '-9223372036854775808');
my @malformed = ('', ' 1', '1 ', '+1', '01', '-0', '-', '1.0', 'x', '9223372036854775808', '1' x 20, "1\0");
my @floats = qw(0.1 -0.1 1.5 3.0e3 1e-20 -1e30 .5 5. 0x10 inf -inf nan 1e5000 1e-5000 1e4932);
my @patterns = ('*', 'k*', 'k?', '*1', 'k[1-3]', 'k[3-1]', 'k[^12]', '[kK]1', '\[\*\]', '[\[]*', '?', '??', '*:*',
	'', 'k[1', 'k\\', '*x*x*y', "*\0*", 'k[]1', 'k[1-]', '*?', 'nothing');

# Lifetimes are never repeated, and are far enough apart that their order is plain.
my $lifetimes_made = 0;

sub pick { my @choices = @_; return $choices[ rand @choices ] }
sub key { return pick(@keys) }
sub pattern { return pick(@patterns) }
sub some { my ($most, $make) = @_; return map { $make->() } 0 .. rand $most }
sub maybe { my ($chance, @words) = @_; return rand() < $chance ? @words : () }
sub integer { return rand() < 0.8 ? pick(@integers) : pick(@malformed) }

sub value
{
	return pick(integer(), integer(), pick(@floats), join('', map { chr rand 256 } 1 .. pick(0, 1, 9, 10, 99, 100)),
		rand() < 0.1 ? 'v' x pick(1000, 5000, 20000) : 'v');
}

# A time for the option or the command with this name.
sub time_for
{
	my ($name) = @_;
	my $seconds = 10_000 * (1 + ++$lifetimes_made * 7919 % 500_009);

	# As a deadline in milliseconds the largest number is valid, and later than a map can hold.
	return pick(0, -1, '-9223372036854775808', pick(@malformed), $name =~ /^p.*at$/i ? () : '9223372036854775807')
	  if rand() < 0.15;
	$seconds = rand() < 0.1 ? 1000 : $seconds + 5000 + time - time % 10_000 if $name =~ /at$/i;
	return $name =~ /^p/i ? $seconds * 1000 : $seconds;
}

sub option
{
	my @plain = @_;
	my $name = pick(qw(EX px EXAT PXAT), @plain);

	return $name =~ /^[ep]x/i ? ($name, maybe(0.97, time_for($name))) : $name;
}

sub expire
{
	my $name = pick(qw(EXPIRE PEXPIRE EXPIREAT PEXPIREAT));

	return [ $name, key(), time_for($name), maybe(0.6, some(1.3, sub { pick(qw(NX XX GT LT nx xx gt lt AB)) })) ];
}

# Redis counts an item that was stored with a past deadline until it is looked at.
sub set_with_options
{
	my $key = key();

	return [ 'SET', $key, value(), some(2.5, sub { option(qw(NX XX GET get KEEPTTL nx xx PERSIST)) }) ], [ 'EXISTS', $key ];
}

my @makers;

# A few commands between a WATCH and its transaction, which runs only if they changed no watched key.
sub watching
{
	return [ 'WATCH', some(8, \&key) ], (map { pick(@makers)->() } 1 .. rand 8), ['MULTI'], pick(@makers)->(), ['EXEC'];
}

@makers = (
	(sub { [ 'GET', key() ] }) x 4,
	(sub { [ pick('SET', 'set', 'sEt'), key(), value() ] }) x 4,
	(\&set_with_options) x 5,
	(\&expire) x 4,
	(sub { [ pick(qw(TTL PTTL EXPIRETIME PEXPIRETIME)), key() ] }) x 3,
	(sub { [ pick(qw(SETNX GETSET APPEND)), key(), value() ] }) x 3,
	(sub { [ pick(qw(GETDEL STRLEN TYPE PERSIST INCR DECR)), key() ] }) x 5,
	(sub { [ pick(qw(INCRBY DECRBY)), key(), integer() ] }) x 2,
	(sub { [ 'INCRBYFLOAT', key(), pick(integer(), @floats) ] }) x 2,
	(sub { [ 'GETEX', key(), maybe(0.8, some(1.3, sub { option(qw(PERSIST persist KEEPTTL NX)) })) ] }) x 2,
	(sub { [ pick(qw(MGET MGET DEL UNLINK EXISTS TOUCH)), some(pick(3, 3, 3, 70), \&key) ] }) x 3,
	(sub { [ pick(qw(MSET MSETNX)), some(pick(2, 2, 40), sub { key(), value() }), maybe(0.05, key()) ] }) x 2,
	sub { my $name = pick(qw(SETEX PSETEX)); [ $name, key(), time_for($name), value() ] },
	(sub { [ pick(qw(RENAME RENAMENX)), key(), key() ] }) x 2,
	sub { [ 'KEYS', pick(@patterns) ] },
	sub {
		[ 'SCAN', pick(0, 0, 0, 0, 'x', '1' x 21), maybe(0.5, 'MATCH', pick(@patterns)),
			maybe(0.2, 'TYPE', pick(qw(string STRING list))), 'COUNT', pick((1000) x 6, 0, 'x'), maybe(0.05, 'MATCH') ]
	},
	sub { pick([ 'DBSIZE' ], [ 'DBSIZE' ], [ 'PING' ], [ 'PING', value() ], [ 'ECHO', value() ], [ 'TIME' ]) },
	sub { pick([ 'SELECT', pick(0, 1, 0, 1, 16, -1, 'x', 2**32) ], [ 'FLUSHDB', maybe(0.7, pick(qw(SYNC async now))) ]) },
	sub { pick([ 'PUBLISH', key(), value() ], [ 'PUBSUB', 'NUMSUB', key() ], [ pick(qw(UNSUBSCRIBE PUNSUBSCRIBE)), maybe(0.5, key()) ]) },
	sub { pick([ 'CLIENT', 'GETNAME' ], [ 'client', 'setname', pick('', 'me', 'a b') ], [ 'CLIENT', 'SETNAME' ], ['CLIENT']) },
	sub { pick(['MULTI'], ['MULTI'], ['EXEC'], ['DISCARD']) },
	sub { ['EXEC'] },
	sub { pick([ 'WATCH', some(3, \&key) ], [ 'WATCH', key() ], ['UNWATCH']) },
	\&watching,
	sub {
		# A wrong number of arguments, or no command at all.
		maybe(0.5, [ pick(qw(GET SETNX INCR MGET MSET DEL EXPIRE TTL ECHO PING DBSIZE EXEC NOSUCH), "x\r\ny"), map { 'k1' } 1 .. rand 4 ]);
	});

# From now on, some of the commands run Lua scripts.
sub add_random_scripts
{
	push @makers, (sub { random_script_commands(\&key, \&value) }) x 4;
	return;
}

# random_commands(COUNT [, MAKER, ...]): at least so many, each a list, after which no MULTI is open.  Further
# makers are functions that return commands.
sub random_commands
{
	my ($count, @more) = @_;
	my @commands;

	push @makers, @more;
	push @commands, pick(@makers)->() while @commands < $count;
	splice @makers, @makers - @more;
	return @commands, ['EXEC'];
}

1;
