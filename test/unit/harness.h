/*
 * harness.h
 *		What the store's tests share: random numbers, and stores to work on.
 */
#ifndef PARTMAP_HARNESS_H
#define PARTMAP_HARNESS_H

#include <string.h>

#include "check.h"
#include "hash_mask.h"
#include "store/layout.h"

#define KB ((uint64_t) 1 << 10)
#define MB ((uint64_t) 1 << 20)

/* The fake clock's usual reading, in the year 2025, and a lifetime that outlasts any test. */
#define NOW ((Ticks) 800000000 * TICKS_PER_SECOND)
#define A_DAY ((Ticks) 86400 * TICKS_PER_SECOND)

extern void note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Each ends with an empty entry. */
extern const Test collection_tests[];
extern const Test damage_tests[];
extern const Test full_tests[];
extern const Test lease_tests[];
extern const Test limit_tests[];
extern const Test lock_tests[];
extern const Test lookup_tests[];
extern const Test memory_tests[];
extern const Test race_tests[];
extern const Test random_tests[];
extern const Test save_tests[];
extern const Test sliding_tests[];
extern const Test volatile_tests[];

extern uint64_t random_next(uint64_t *state);
extern uint32_t random_below(uint64_t *state, uint32_t bound);
extern void random_fill(uint64_t *state, void *memory, size_t bytes);

/* Never NULL, and zeroed. */
extern void *allocate(size_t bytes);

/* Fixed random bytes, up to NOISE_BYTES of them, that differ with the number. */
#define NOISE_BYTES (4 * MB)
extern const char *noise(uint32_t number);

/* Formatted stores.  The first two start from dirty memory, and sanitizers watch its edges. */
extern void store_create(Store *store, StoreGeometry geometry);
extern void store_create_shard(Store *store, uint64_t bytes, Eviction evict);
extern void store_destroy(Store *store);

/* This one takes memory only as it is used, and no 32-bit offset past its end can be reached. */
extern void store_create_guarded(Store *store, uint64_t bytes);
extern void store_destroy_guarded(Store *store);

/* The offset at which a shard's last page ends. */
static inline uint64_t
shard_end(const Store *store)
{
	return ((uint64_t) store->first_page + store->data_pages) * store->page_bytes;
}

extern uint64_t store_items(const Store *store);
extern uint64_t store_evictions(const Store *store);

/* What shard_verify() finds wrong, or NULL. */
extern const char *shard_problem(const Store *store, uint32_t number);
extern void check_sound(const Store *store);
extern void check_empty(const Store *store);

/* Numbered items, at NOW.  The key has 16 bytes, and the value is the number's noise. */
#define KEY_BYTES 16

typedef struct NumberedKey
{
	StoreKey key;
	uint64_t words[2];
} NumberedKey;

extern const StoreKey *key_for(const Store *store, uint32_t number, NumberedKey *space);
extern uint32_t key_number(const StoreKey *key);

/* Takes all the steps of a prefetch, and so gives the key a hint. */
extern void prefetch_key(const Store *store, StoreKey *key);

extern StoreStatus put_at(const Store *store, uint32_t number, uint32_t len, Ticks now,
						  Ticks lifetime);
extern StoreStatus put(const Store *store, uint32_t number, uint32_t len);
extern StoreStatus drop(const Store *store, uint32_t number);

/* Whether the item is there; if so its value must be right.  "flags" are those of a read. */
extern bool holds(const Store *store, uint32_t number, uint32_t len, int flags);

/* Puts items from "first" on until one is refused or evicts another.  Returns how many fitted. */
extern uint32_t fill(const Store *store, uint32_t first, uint32_t len);

#endif
