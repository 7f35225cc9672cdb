/*
 * fast_path.h
 *		Finds most items with no loop and few registers.
 *
 * Most records are plain: in one piece, not provisional, with nothing between header and key.  And
 * most are the first in their home bucket to have their tag.  For all else, absent keys included,
 * callers go on to index_find().
 *
 * Everything here is safe without the lock.
 */
#ifndef PARTMAP_FAST_PATH_H
#define PARTMAP_FAST_PATH_H

#include "store/index.h"
#include "store/inline_mem.h"
#include "store/use_count.h"

/* A bounds-checked view of a plain record. */
typedef struct PlainRecord
{
	SizesWord sizes;
	StateWord state;
	TimesWord times;
	uint32_t ref;
	uint32_t value_len;
	char *value;
} PlainRecord;

/* The first ref in a bucket that has the tag, unchecked. */
static ALWAYS_INLINE bool
fast_first_ref(const Bucket *bucket, uint8_t tag, uint32_t *ref)
{
	uint64_t slots = match_tags(bucket, tag);

	if (UNLIKELY(slots == 0))
		return false;
	*ref = LOAD_ONCE(bucket->refs[match_first(slots)]);
	return true;
}

/*
 * Starts fetching a record's first 128 bytes, which lie in two or three cache lines, and its use
 * count.  Where a value lies depends on its header, so otherwise its misses would wait for that
 * one.
 */
static ALWAYS_INLINE void
fast_prefetch(const Store *store, Shard *shard, uint32_t ref, bool for_write)
{
	const char *record = shard_offset(shard, ref);

	prefetch(record, for_write);
	prefetch(record + CACHE_LINE, for_write);
	prefetch(record + 2 * CACHE_LINE - 1, for_write);
	prefetch(uses_byte(store, shard, ref), false);
}

/* Finds a key's record, expired or not, if it can be had by the fast path. */
static ALWAYS_INLINE bool
fast_find(const Store *store, Shard *shard, const StoreKey *key, bool for_write, PlainRecord *item)
{
	const StateWord unusual = {.chained = 1, .touched = 1, .provisional = 1};
	const Bucket *bucket = index_home(store, shard, key->hash);
	Header *header;
	uint32_t size;

	if (UNLIKELY(bucket == NULL || !fast_first_ref(bucket, index_tag(key->hash), &item->ref)))
		return false;

	/* A ref that a writer is changing may be anything, so it is aligned and bounded first. */
	item->ref &= ~(RECORD_ALIGN - 1U);
	if (UNLIKELY(item->ref > store->last_ref))
		return false;
	fast_prefetch(store, shard, item->ref, for_write);

	header = shard_offset(shard, item->ref);
	item->sizes.word = LOAD_ONCE(header->sizes.word);
	item->state.word = LOAD_ONCE(header->state.word);
	size = record_size_of(item->sizes);
	item->value = (char *) (header + 1) + key->len;
	item->value_len = size - sizeof(Header) - (uint32_t) item->sizes.padding - key->len;

	/* If the size is too small for the key, value_len has wrapped around and exceeds it. */
	if (UNLIKELY(item->state.word & unusual.word) ||
		UNLIKELY(item->sizes.key_len_less_one + 1U != key->len) ||
		UNLIKELY(size > page_rest(store, item->ref)) || UNLIKELY(item->value_len > size) ||
		UNLIKELY(!inline_memeq((char *) (header + 1), key->data, key->len)))
		return false;
	item->times.word = LOAD_ONCE(header->times.word);
	return true;
}

#endif
