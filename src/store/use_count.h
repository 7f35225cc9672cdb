/*
 * use_count.h
 *		How often each item was used lately, for S3-FIFO.
 *
 * Each MIN_RECORD bytes of a shard have one count, for the record that starts there.  The counts
 * lie in an array that never holds anything else.  Readers update them without the lock, so a count
 * can be lost or go to an item that has just taken the place; either only nudges eviction.
 */
#ifndef PARTMAP_USE_COUNT_H
#define PARTMAP_USE_COUNT_H

#include "store/layout.h"

#define MAX_USES ((1 << USES_BITS) - 1)

static inline uint8_t *
uses_byte(const Store *store, Shard *shard, uint32_t ref)
{
	return shard_offset(shard, store->uses_at + ref / (USES_PER_BYTE * MIN_RECORD));
}

static inline uint32_t
uses_shift(uint32_t ref)
{
	return ref / MIN_RECORD % USES_PER_BYTE * USES_BITS;
}

static inline uint32_t
uses_get(const Store *store, Shard *shard, uint32_t ref)
{
	return (LOAD_ONCE(*uses_byte(store, shard, ref)) >> uses_shift(ref)) & MAX_USES;
}

static inline void
uses_set(const Store *store, Shard *shard, uint32_t ref, uint32_t uses)
{
	uint8_t *byte = uses_byte(store, shard, ref);
	uint32_t shift = uses_shift(ref);

	STORE_ONCE(*byte, (uint8_t) ((LOAD_ONCE(*byte) & ~(MAX_USES << shift)) | uses << shift));
}

/* Once the count is at its maximum this writes nothing, so hot keys share no dirty line. */
static inline void
uses_bump(const Store *store, Shard *shard, uint32_t ref)
{
	uint32_t uses = uses_get(store, shard, ref);

	if (uses < MAX_USES)
		uses_set(store, shard, ref, uses + 1);
}

#endif
