/*
 * slice.c
 *		Numbers and patterns, as Redis reads and prints them.
 *
 * PostgreSQL's own functions for numbers accept spaces, plus signs and leading zeroes, and its
 * snprintf() has no long double.
 */
#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "resp/wire/slice.h"

/* Parses an integer in exactly the form that number_print() gives, or returns false. */
bool
number_parse(Slice text, int64_t *number)
{
	bool negative = text.len > 0 && text.data[0] == '-';
	size_t digits = text.len - negative;
	uint64_t magnitude = 0;

	/* Nineteen digits cannot overflow the magnitude. */
	if (digits == 0 || digits > 19 || (text.data[negative] == '0' && text.len > 1))
		return false;
	for (size_t i = negative; i < text.len; i++)
	{
		if (text.data[i] < '0' || text.data[i] > '9')
			return false;
		magnitude = magnitude * 10 + (uint64_t) (text.data[i] - '0');
	}
	if (magnitude > (uint64_t) INT64_MAX + negative)
		return false;
	*number = negative ? -(int64_t) (magnitude - 1) - 1 : (int64_t) magnitude;
	return true;
}

/* Writes up to NUMBER_MAX_INTEGER bytes, with no terminator, and returns how many. */
size_t
number_print(int64_t number, char *text)
{
	uint64_t magnitude = number < 0 ? -(uint64_t) number : (uint64_t) number;
	size_t len = (number < 0) + 1;

	for (uint64_t rest = magnitude; rest >= 10; rest /= 10)
		len++;
	text[0] = '-';
	for (size_t i = len; i > (size_t) (number < 0); magnitude /= 10)
		text[--i] = (char) ('0' + magnitude % 10);
	return len;
}

/* Parses a number or an infinity.  Returns false for NaN, a number out of range, or other text. */
bool
number_parse_float(Slice text, long double *number)
{
	char copy[NUMBER_MAX_FLOAT];
	char *end;

	if (text.len == 0 || text.len >= sizeof(copy) || isspace((unsigned char) text.data[0]))
		return false;
	memcpy(copy, text.data, text.len);
	copy[text.len] = '\0';
	errno = 0;
	*number = strtold(copy, &end);
	return end == copy + text.len && !isnan(*number) &&
		   !(errno == ERANGE && (isinf(*number) || *number == 0));
}

/* Writes a finite number into NUMBER_MAX_FLOAT bytes, with no exponent, and returns its length. */
size_t
number_print_float(long double number, char *text)
{
	size_t len = (size_t) snprintf(text, NUMBER_MAX_FLOAT, "%.17Lf", number);

	while (text[len - 1] == '0')
		len--;
	if (text[len - 1] == '.')
		len--;
	if (len == 2 && text[0] == '-' && text[1] == '0')
	{
		text[0] = '0';
		len = 1;
	}
	return len;
}

/* Parses all that strtod() takes, but NaN, and returns how many bytes that is, or -1. */
static long
parse_double(Slice text, double *number)
{
	char copy[NUMBER_MAX_FLOAT];
	int64_t integer;
	char *end;

	/* Most scores are whole numbers, for which this is several times faster. */
	errno = 0;
	if (number_parse(text, &integer))
	{
		*number = (double) integer;
		return (long) text.len;
	}
	if (text.len >= sizeof(copy))
		return -1;
	memcpy(copy, text.data, text.len);
	copy[text.len] = '\0';
	*number = strtod(copy, &end);
	return *end == '\0' && !isnan(*number) ? end - copy : -1;
}

/* As number_parse_float(), for a score. */
bool
number_parse_double(Slice text, double *number)
{
	return text.len > 0 && !isspace((unsigned char) text.data[0]) &&
		   parse_double(text, number) == (long) text.len &&
		   !(errno == ERANGE && (isinf(*number) || *number == 0));
}

/* Parses an end of a range of scores, which may also be empty, or beyond what a double holds. */
bool
number_parse_bound(Slice text, double *number)
{
	return parse_double(text, number) >= 0;
}

/* Writes a score into NUMBER_MAX_DOUBLE bytes, and returns its length. */
size_t
number_print_double(double number, char *text)
{
	if (fabs(number) < 1e17 && number == (double) (int64_t) number &&
		(number != 0 || !signbit(number)))
		return number_print((int64_t) number, text);
	return (size_t) snprintf(text, NUMBER_MAX_DOUBLE, "%.17g", number);
}

/* What an element of a pattern matches: the bytes whose bits are set, or else all the others. */
typedef struct ByteSet
{
	uint64_t bits[4];
	bool negated;
} ByteSet;

static void
add_range(ByteSet *set, unsigned one, unsigned other)
{
	unsigned low = one < other ? one : other;
	unsigned high = one < other ? other : one;

	for (unsigned word = low / 64; word <= high / 64; word++)
		set->bits[word] |= (UINT64_MAX << (word == low / 64 ? low % 64 : 0)) &
						   (UINT64_MAX >> (word == high / 64 ? 63 - high % 64 : 0));
}

/* Reads a set such as "[^a-c]", from after its bracket.  The pattern's end also closes it. */
static ByteSet
read_set(Slice pattern, size_t *at)
{
	const unsigned char *bytes = (const unsigned char *) pattern.data;
	ByteSet set = {.negated = *at < pattern.len && bytes[*at] == '^'};
	size_t i = *at + set.negated;

	while (i < pattern.len && bytes[i] != ']')
	{
		bool is_escaped = bytes[i] == '\\' && i + 1 < pattern.len;
		size_t first = i + is_escaped;

		i = !is_escaped && i + 2 < pattern.len && bytes[i + 1] == '-' ? i + 2 : first;
		add_range(&set, bytes[first], bytes[i]);
		i++;
	}
	*at = i + (i < pattern.len);
	return set;
}

/* Steps over an element of the pattern, which is no star.  Returns its byte, or -1 with its set. */
static inline int
read_element(Slice pattern, size_t *at, ByteSet *set)
{
	char element = pattern.data[(*at)++];

	if (element == '?' || element == '[')
	{
		*set = element == '[' ? read_set(pattern, at) : (ByteSet){.negated = true};
		return -1;
	}
	if (element == '\\' && *at < pattern.len)
		element = pattern.data[(*at)++];
	return (unsigned char) element;
}

static bool
element_matches(Slice pattern, size_t *at, unsigned char byte)
{
	ByteSet set = {0};
	int literal = read_element(pattern, at, &set);

	return literal >= 0 ? literal == byte : (set.bits[byte / 64] >> byte % 64 & 1) != set.negated;
}

#define STATE_WORDS (GLOB_MAX_PATTERN / 64 + 1)

/* A pattern as sets of states, a bit for each.  In state n, its first n elements have matched. */
typedef struct Automaton
{
	size_t last;                        /* the state in which all have */
	uint64_t stays[STATE_WORDS];        /* a star follows */
	uint64_t negated[STATE_WORDS];      /* "entered" is to be read the other way round */
	uint64_t entered[256][STATE_WORDS]; /* by this byte, from the state before */
} Automaton;

static void
build_automaton(Automaton *automaton, Slice pattern)
{
	memset(automaton, 0, sizeof(*automaton));
	for (size_t at = 0; at < pattern.len;)
	{
		size_t state = automaton->last + (pattern.data[at] != '*');
		uint64_t bit = (uint64_t) 1 << state % 64;
		ByteSet set = {0};
		int literal;

		automaton->last = state;
		if (pattern.data[at] == '*')
		{
			automaton->stays[state / 64] |= bit;
			at++;
		}
		else if ((literal = read_element(pattern, &at, &set)) >= 0)
			automaton->entered[literal][state / 64] |= bit;

		automaton->negated[state / 64] |= set.negated ? bit : 0;
		for (int word = 0; word < 4; word++)
		{
			for (uint64_t bits = set.bits[word]; bits != 0; bits &= bits - 1)
				automaton->entered[64 * word + __builtin_ctzll(bits)][state / 64] |= bit;
		}
	}
}

/* As glob_matches(), but it follows all ways to match at once, 64 of them in a step. */
static bool
automaton_matches(Slice pattern, Slice text, uint64_t *work)
{
	static Automaton automaton;
	uint64_t states[STATE_WORDS] = {1};
	size_t words;

	build_automaton(&automaton, pattern);
	words = automaton.last / 64 + 1;
	for (size_t i = 0; i < text.len; i++)
	{
		const uint64_t *entered = automaton.entered[(unsigned char) text.data[i]];
		uint64_t carry = 0;

		for (size_t word = 0; word < words; word++)
		{
			uint64_t before = states[word];

			states[word] = ((before << 1 | carry) & (entered[word] ^ automaton.negated[word])) |
						   (before & automaton.stays[word]);
			carry = before >> 63;
		}
	}
	*work += 16 * pattern.len + words * text.len;
	return states[automaton.last / 64] >> automaton.last % 64 & 1;
}

/* The steps that trying a pattern may take, beside two for each byte of it and of the text. */
#define PATIENCE 8192

/*
 * Whether the whole text matches.  Adds its steps to *work, by which a caller can pace itself.
 *
 * All but a star matches exactly one byte, so only the last star ever needs another try.  Those
 * tries can still take the product of the two lengths.  When they grow many, an automaton takes
 * over, which needs a 64th of that if the pattern is within GLOB_MAX_PATTERN.
 */
bool
glob_matches(Slice pattern, Slice text, uint64_t *work)
{
	uint64_t most_work = *work + PATIENCE + 2 * (pattern.len + text.len);
	size_t at = 0;
	size_t matched = 0;
	size_t after_star = 0; /* 0 before the first star */
	size_t star_took = 0;  /* where the text goes on after what that star has taken */

	while (matched < text.len)
	{
		size_t from = at;
		bool fits;

		if (at < pattern.len && pattern.data[at] == '*')
		{
			(*work)++;
			after_star = ++at;
			star_took = matched;
			if (at == pattern.len)
				return true;
			continue;
		}
		fits =
			at < pattern.len && element_matches(pattern, &at, (unsigned char) text.data[matched]);
		*work += at - from;
		if (fits)
			matched++;
		else if (after_star == 0)
			return false;
		else if (*work > most_work && pattern.len <= GLOB_MAX_PATTERN)
			return automaton_matches(pattern, text, work);
		else
		{
			at = after_star;
			matched = ++star_took;
		}
	}
	for (; at < pattern.len && pattern.data[at] == '*'; at++)
		(*work)++;
	return at == pattern.len;
}
