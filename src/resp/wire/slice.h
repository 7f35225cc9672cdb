/*
 * slice.h
 *		Bytes that belong to somebody else, read as words, numbers or patterns.
 *
 * Nothing in this folder calls PostgreSQL, so it also builds as a plain program.
 */
#ifndef PARTMAP_RESP_WIRE_SLICE_H
#define PARTMAP_RESP_WIRE_SLICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct Slice
{
	const char *data;
	size_t len;
} Slice;

/* The longest 64-bit integer, with its sign. */
#define NUMBER_MAX_INTEGER 20

/* Holds the largest long double in full, which has 4,933 digits before the point. */
#define NUMBER_MAX_FLOAT 5120

/* Holds a double in 17 digits, with its exponent and a terminator. */
#define NUMBER_MAX_DOUBLE 32

/* The longest pattern that a command takes.  It matches any key in under a millisecond. */
#define GLOB_MAX_PATTERN 4096

extern bool number_parse(Slice text, int64_t *number);
extern size_t number_print(int64_t number, char *text);
extern bool number_parse_float(Slice text, long double *number);
extern size_t number_print_float(long double number, char *text);
extern bool number_parse_double(Slice text, double *number);
extern bool number_parse_bound(Slice text, double *number);
extern size_t number_print_double(double number, char *text);
extern bool glob_matches(Slice pattern, Slice text, uint64_t *work);

static inline Slice
slice_of(const char *string)
{
	return (Slice){string, strlen(string)};
}

/* Lowers an ASCII letter, whatever the locale. */
static inline char
slice_lower(char byte)
{
	return (char) (byte >= 'A' && byte <= 'Z' ? byte + ('a' - 'A') : byte);
}

/* Whether the slice is this word in any letter case.  The word is given in lower case. */
static inline bool
slice_is(Slice slice, const char *word)
{
	for (size_t i = 0; i < slice.len; i++)
	{
		if (word[i] == '\0' || slice_lower(slice.data[i]) != word[i])
			return false;
	}
	return word[slice.len] == '\0';
}

static inline bool
slice_equal(Slice one, Slice other)
{
	return one.len == other.len && (one.len == 0 || memcmp(one.data, other.data, one.len) == 0);
}

#endif
