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

/* Matches a set such as "[^a-c]", from after its bracket.  The pattern's end also closes it. */
static bool
set_matches(Slice pattern, size_t *at, unsigned char byte)
{
	const unsigned char *set = (const unsigned char *) pattern.data;
	bool negated = *at < pattern.len && set[*at] == '^';
	bool found = false;
	size_t i = *at + negated;

	while (i < pattern.len && set[i] != ']')
	{
		if (set[i] == '\\' && i + 1 < pattern.len)
		{
			found |= set[i + 1] == byte;
			i += 2;
		}
		else if (i + 2 < pattern.len && set[i + 1] == '-')
		{
			found |=
				(set[i] <= byte && byte <= set[i + 2]) || (set[i + 2] <= byte && byte <= set[i]);
			i += 3;
		}
		else
			found |= set[i++] == byte;
	}
	*at = i + (i < pattern.len);
	return found != negated;
}

/* Matches one element of the pattern, which is no star, and steps over it. */
static bool
element_matches(Slice pattern, size_t *at, char byte)
{
	char element = pattern.data[(*at)++];

	if (element == '?')
		return true;
	if (element == '[')
		return set_matches(pattern, at, (unsigned char) byte);
	if (element == '\\' && *at < pattern.len)
		element = pattern.data[(*at)++];
	return element == byte;
}

/*
 * Whether the whole text matches.  Adds the bytes of the pattern that it looked at to *work, by
 * which a caller can pace itself.
 *
 * All but a star matches exactly one byte, so only the last star ever needs another try.  That
 * bounds the work by the product of the two lengths, with no recursion.
 */
bool
glob_matches(Slice pattern, Slice text, uint64_t *work)
{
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
		fits = at < pattern.len && element_matches(pattern, &at, text.data[matched]);
		*work += at - from;
		if (fits)
			matched++;
		else if (after_star == 0)
			return false;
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
