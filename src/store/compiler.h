/*
 * compiler.h
 *		Assertions, hints for the compiler and the processor, and short strings in line.
 */
#ifndef PARTMAP_STORE_COMPILER_H
#define PARTMAP_STORE_COMPILER_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef STORE_ASSERTIONS
#include <assert.h>
#define STORE_ASSERT(condition) assert(condition)
#else
#define STORE_ASSERT(condition) ((void) 0)
#endif

#define LIKELY(x) __builtin_expect((x) != 0, 1)
#define UNLIKELY(x) __builtin_expect((x) != 0, 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

/* Exactly one load or store, so that a value cannot change between its check and its use. */
#define LOAD_ONCE(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define STORE_ONCE(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELAXED)

#define CACHE_LINE 64

/* Starts fetching a cache line.  Cannot fault, whatever the address. */
static ALWAYS_INLINE void
prefetch(const void *address, bool for_write)
{
	if (!for_write)
		__builtin_prefetch(address, 0);
	else
#ifdef __x86_64__
		/* Unless told the exact processor, compilers make this a read. */
		__asm__("prefetchw (%0)" : : "r"(address));
#else
		__builtin_prefetch(address, 1);
#endif
}

/*
 * ---- Short strings, compared and copied in line ----
 *
 * A call to the C library would cost more than the work, as it also evicts the caller's registers.
 * The last piece overlaps the one before it, so no byte outside the string is touched.
 */

/* Beyond this, the C library's wider instructions make up for the call. */
#define INLINE_COPY_MAX 128

/* The bits that differ in so many bytes, at most 8, at a place in both strings. */
static ALWAYS_INLINE uint64_t
differing_bits(const char *a, const char *b, uint32_t at, uint32_t count)
{
	uint64_t of_a = 0;
	uint64_t of_b = 0;

	memcpy(&of_a, a + at, count);
	memcpy(&of_b, b + at, count);
	return of_a ^ of_b;
}

/* Whether memcmp() would give 0, for one byte or more. */
static ALWAYS_INLINE bool
inline_memeq(const char *a, const char *b, uint32_t len)
{
	uint64_t differing;

	if (UNLIKELY(len < 4))
		return a[0] == b[0] && a[len / 2] == b[len / 2] && a[len - 1] == b[len - 1];
	if (UNLIKELY(len < 8))
		return (differing_bits(a, b, 0, 4) | differing_bits(a, b, len - 4, 4)) == 0;
	differing = differing_bits(a, b, 0, 8) | differing_bits(a, b, len - 8, 8);
	for (uint32_t at = 8; at + 8 < len; at += 8)
		differing |= differing_bits(a, b, at, 8);
	return differing == 0;
}

/* Copies from "count" to twice "count" bytes. */
static ALWAYS_INLINE void
copy_both_ends(char *to, const char *from, uint32_t len, uint32_t count)
{
	memcpy(to, from, count);
	memcpy(to + len - count, from + len - count, count);
}

static ALWAYS_INLINE void
inline_memcpy(char *to, const char *from, uint32_t len)
{
	if (UNLIKELY(len > INLINE_COPY_MAX || len < 8))
		memcpy(to, from, len);
	else if (len > 64)
		copy_both_ends(to, from, len, 64);
	else if (len > 32)
		copy_both_ends(to, from, len, 32);
	else if (len > 16)
		copy_both_ends(to, from, len, 16);
	else
		copy_both_ends(to, from, len, 8);
}

#endif
