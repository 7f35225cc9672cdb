/*
 * compiler.h
 *		Assertions, and hints for the compiler and the processor.
 */
#ifndef PARTMAP_COMPILER_H
#define PARTMAP_COMPILER_H

#include <stdbool.h>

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

#endif
