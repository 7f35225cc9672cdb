/*
 * fast_path.h
 *		Finds most items with no loop and few registers.
 *
 * Most records are plain: in one piece, not provisional, no collection, and with nothing between
 * header and key.  And most are the first in their home bucket to have their tag, or lie where the
 *key's hint says. For all else, absent keys included, callers go on to index_find().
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

#define MAX_PREFETCH_BYTES 1024

/*
 * For a read, starts fetching what record_prefetch() leaves of a record of the expected size.  The
 * real size is in the header, so these misses would otherwise wait for that one.
 */
static ALWAYS_INLINE void
fast_prefetch_rest(const Store *store, Shard *shard, const StoreKey *key, uint32_t ref)
{
	const char *record = shard_offset(shard, ref);
	uint32_t end =
		LESSER((uint32_t) sizeof(Header) + key->len + store->expected_len, MAX_PREFETCH_BYTES);

	for (uint32_t at = 2 * CACHE_LINE; at < end; at += CACHE_LINE)
		prefetch(record + LESSER(at + CACHE_LINE, end) - 1, false);
}

/* The first ref in a key's home bucket that has its tag, unchecked.  Fetches its record. */
static ALWAYS_INLINE bool
fast_first_ref(const Store *store, Shard *shard, const StoreKey *key, bool for_write, uint32_t *ref)
{
	const Bucket *bucket = NULL;
	uint64_t slots;

	if (UNLIKELY(!index_home(store, shard, key->hash, &bucket)))
		return false;
	slots = match_tags(bucket, index_tag(key->hash));
	if (UNLIKELY(slots == 0))
		return false;
	*ref = LOAD_ONCE(bucket->refs[match_first(slots)]);
	record_prefetch(store, shard, *ref, for_write);
	if (!for_write)
		fast_prefetch_rest(store, shard, key, *ref);
	return true;
}

/*
 * The ref in the slot that a hint names, if that still is a slot of the index and is in use.  It
 * then leads to a live record, though perhaps to another key's.
 */
static ALWAYS_INLINE bool
fast_hinted_ref(const Store *store, Shard *shard, const SlotHint *hint, uint32_t *ref)
{
	const Table *table = shard_tables(shard) + hint->table;
	const Bucket *bucket = shard_offset(shard, hint->bucket);

	if (UNLIKELY(hint->slot == HINT_NO_SLOT) ||
		UNLIKELY(hint->page >= LOAD_ONCE(table->page_count)) ||
		UNLIKELY(LOAD_ONCE(table->pages[hint->page]) != page_of(store, hint->bucket)) ||
		UNLIKELY(LOAD_ONCE(bucket->tags[hint->slot]) == 0))
		return false;
	*ref = LOAD_ONCE(bucket->refs[hint->slot]);
	return true;
}

/* Finds a key's record, expired or not, if it can be had by the fast path. */
static ALWAYS_INLINE bool
fast_find(const Store *store, Shard *shard, const StoreKey *key, bool for_write, PlainRecord *item)
{
	const StateWord unusual = {.collection = 1, .chained = 1, .touched = 1, .provisional = 1};
	uint32_t ref = 0;
	Header *header;
	uint64_t sizes;

	if (UNLIKELY(!(key->hint.bucket != 0 ? fast_hinted_ref(store, shard, &key->hint, &ref)
										 : fast_first_ref(store, shard, key, for_write, &ref))))
		return false;

	/* A ref that a writer is changing may be anything, so it is aligned and bounded first. */
	item->ref = ref & ~(RECORD_ALIGN - 1U);
	if (UNLIKELY(item->ref > store->last_ref))
		return false;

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
