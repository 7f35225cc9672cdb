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

/* A bounds-checked view of a plain record. */
typedef struct PlainRecord
{
	Ticks lifetime;
	Ticks deadline;
	uint32_t size;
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

/* Finds a key's record, expired or not, if it can be had by the fast path. */
static ALWAYS_INLINE bool
fast_find(const Store *store, Shard *shard, const StoreKey *key, bool for_write, PlainRecord *item)
{
	const StateWord unusual = {.chained = 1, .touched = 1, .provisional = 1};
	const Bucket *bucket = NULL;
	Header *header;
	uint64_t sizes;

	if (UNLIKELY(!index_home(store, shard, key->hash, &bucket) ||
				 !fast_first_ref(bucket, index_tag(key->hash), &item->ref)))
		return false;

	/* A ref that a writer is changing may be anything, so it is aligned and bounded first. */
	item->ref &= ~(RECORD_ALIGN - 1U);
	if (UNLIKELY(item->ref > store->last_ref))
		return false;
	record_prefetch(store, shard, item->ref, for_write);

	header = shard_offset(shard, item->ref);
	sizes = LOAD_ONCE(header->sizes.word);
	item->size = record_size_of((SizesWord){.word = sizes});
	item->value = (char *) (header + 1) + key->len;
	item->value_len =
		item->size - sizeof(Header) - (uint32_t) WORD_FIELD(SizesWord, padding, sizes) - key->len;

	/* If the size is too small for the key, value_len has wrapped around and exceeds it. */
	if (UNLIKELY(LOAD_ONCE(header->state.word) & unusual.word) ||
		UNLIKELY(WORD_FIELD(SizesWord, key_len_less_one, sizes) + 1 != key->len) ||
		UNLIKELY(item->size > page_rest(store, item->ref)) ||
		UNLIKELY(item->value_len > item->size) ||
		UNLIKELY(!inline_memeq((char *) (header + 1), key->data, key->len)))
		return false;
	item->lifetime = WORD_FIELD(SizesWord, lifetime, sizes);
	item->deadline = WORD_FIELD(TimesWord, deadline, LOAD_ONCE(header->times.word));
	return true;
}

#endif
