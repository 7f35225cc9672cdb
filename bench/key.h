/*
 * key.h
 *		The benchmark's keys, and a random choice among them, cheap enough for a timed loop.
 *
 * Keys are computed rather than read from an array, which would compete for the processor's caches.
 */
#ifndef BENCH_KEY_H
#define BENCH_KEY_H

#include <stdint.h>
#include <string.h>

#define KEY_BYTES 16

/* Writes "key:" and twelve hexadecimal digits, with no terminator. */
static inline void
key_format(uint32_t number, char *key)
{
	static const char prefix[8] = {'k', 'e', 'y', ':', '0', '0', '0', '0'};
	const uint64_t ones = 0x0101010101010101;
	uint64_t digits = number;

	/* One digit to a byte, then all eight to characters at once. */
	digits = (digits | digits << 16) & 0x0000ffff0000ffff;
	digits = (digits | digits << 8) & 0x00ff00ff00ff00ff;
	digits = (digits | digits << 4) & 0x0f * ones;
	digits += '0' * ones + ((digits + 6 * ones) >> 4 & ones) * ('a' - '9' - 1);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
	digits = __builtin_bswap64(digits);
#endif
	memcpy(key, prefix, sizeof(prefix));
	memcpy(key + sizeof(prefix), &digits, sizeof(digits));
}

/* A number from 0 to limit - 1, from the high half of a linear congruential generator. */
static inline uint32_t
random_below(uint64_t *state, uint32_t limit)
{
	*state = *state * 6364136223846793005 + 1442695040888963407;
	return (uint32_t) ((*state >> 32) * limit >> 32);
}

#endif
