/*
 * bytes.h
 *		Compares and copies short strings of bytes in line.
 *
 * A call to the C library would cost more than the work, as it also evicts the caller's registers.
 * The last piece overlaps the one before it, so no byte outside the string is touched.
 */
#ifndef PARTMAP_BYTES_H
#define PARTMAP_BYTES_H

#include <string.h>

#include "store/layout.h"

#define BYTES_IN_LINE 128

/* The bits that differ in so many bytes, at most 8, at a place in both strings. */
static ALWAYS_INLINE uint64_t
bytes_differing(const char *a, const char *b, uint32_t at, uint32_t count)
{
	uint64_t of_a = 0;
	uint64_t of_b = 0;

	memcpy(&of_a, a + at, count);
	memcpy(&of_b, b + at, count);
	return of_a ^ of_b;
}

/* For one byte or more. */
static ALWAYS_INLINE bool
bytes_equal(const char *a, const char *b, uint32_t len)
{
	uint64_t differing;

	if (UNLIKELY(len < 4))
		return a[0] == b[0] && a[len / 2] == b[len / 2] && a[len - 1] == b[len - 1];
	if (UNLIKELY(len < 8))
		return (bytes_differing(a, b, 0, 4) | bytes_differing(a, b, len - 4, 4)) == 0;
	differing = bytes_differing(a, b, 0, 8) | bytes_differing(a, b, len - 8, 8);
	for (uint32_t at = 8; at + 8 < len; at += 8)
		differing |= bytes_differing(a, b, at, 8);
	return differing == 0;
}

static ALWAYS_INLINE void
bytes_copy_ends(char *to, const char *from, uint32_t len, uint32_t count)
{
	memcpy(to, from, count);
	memcpy(to + len - count, from + len - count, count);
}

static ALWAYS_INLINE void
bytes_copy(char *to, const char *from, uint32_t len)
{
	if (UNLIKELY(len > BYTES_IN_LINE || len < 8))
		memcpy(to, from, len);
	else if (len > 64)
		bytes_copy_ends(to, from, len, 64);
	else if (len > 32)
		bytes_copy_ends(to, from, len, 32);
	else if (len > 16)
		bytes_copy_ends(to, from, len, 16);
	else
		bytes_copy_ends(to, from, len, 8);
}

#endif
