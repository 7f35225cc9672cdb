/*
 * endian.h
 *		Numbers as a saved file has them: little-endian and unaligned.
 */
#ifndef PARTMAP_SAVE_ENDIAN_H
#define PARTMAP_SAVE_ENDIAN_H

#include <stdint.h>
#include <string.h>

static inline uint64_t
swap_if_big_endian(uint64_t number)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
	return __builtin_bswap64(number);
#else
	return number;
#endif
}

/* Writes the low bytes of a number, at most 8, and moves *at past them. */
static inline void
put_number(char **at, uint64_t number, size_t bytes)
{
	number = swap_if_big_endian(number);
	memcpy(*at, &number, bytes);
	*at += bytes;
}

/* Reads what put_number() wrote, and moves *at past it. */
static inline uint64_t
take_number(const char **at, size_t bytes)
{
	uint64_t number = 0;

	memcpy(&number, *at, bytes);
	*at += bytes;
	return swap_if_big_endian(number);
}

#endif
