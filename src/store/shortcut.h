/*
 * shortcut.h
 *		The short way to most items.
 *
 * Most records are plain: in one piece, not provisional, with nothing between header and key.
 * And most are the first in their home bucket to have their tag.  Finding those takes no loop and
 * few registers.  For all else, absent keys included, callers go on to index_find().
 *
 * Everything here is safe without the lock.
 */
#ifndef PARTMAP_SHORTCUT_H
#define PARTMAP_SHORTCUT_H

#include "store/bytes.h"
#include "store/index.h"

/* A bounds-checked view of a plain record. */
typedef struct Plain
{
	Shape shape;
	Stamp stamp;
	Times times;
	uint32_t ref;
	uint32_t value_len;
	char *value;
} Plain;

/* The bucket that probe_start() and table_bucket() give.  False if the table has none. */
static ALWAYS_INLINE bool
shortcut_home(const Store *store, Shard *shard, uint64_t hash, const Bucket **bucket)
{
	const Table *table = index_table(store, shard, hash);
	uint32_t pages = LOAD_ONCE(table->page_count);
	uint64_t place = (uint64_t) (scan_position(hash) * store->table_count) * pages;
	uint32_t page;

	if (UNLIKELY(pages - 1 >= TABLE_MAX_PAGES))
		return false;
	page = LOAD_ONCE(table->pages[place >> 32]);

	/* With the page's number before its point, "place" counts pages from the shard's start. */
	place = (uint64_t) page << 32 | (uint32_t) place;
	*bucket = shard_offset(shard, (place << store->page_shift >> 32) & -sizeof(Bucket));
	return LIKELY(page_in_bounds(store, page));
}

/* The first ref in a bucket that has the tag, unchecked. */
static ALWAYS_INLINE bool
shortcut_ref(const Bucket *bucket, uint8_t tag, uint32_t *ref)
{
	uint64_t slots = match_tags(bucket, tag);

	if (UNLIKELY(slots == 0))
		return false;
	*ref = LOAD_ONCE(bucket->refs[match_first(slots)]);
	return true;
}

/* Where a value lies depends on its header, so otherwise its misses would wait for that one. */
static ALWAYS_INLINE void
shortcut_prefetch(const Store *store, Shard *shard, uint32_t ref, bool for_write)
{
	const char *record = shard_offset(shard, ref);

	prefetch(record, for_write);
	prefetch(record + CACHE_LINE, for_write);
	prefetch(record + 2 * CACHE_LINE - 1, for_write);
	prefetch(uses_byte(store, shard, ref), false);
}

/* Finds a key's record, expired or not, if it can be had the short way. */
static ALWAYS_INLINE bool
shortcut_find(const Store *store, Shard *shard, const StoreKey *key, bool for_write, Plain *item)
{
	const Stamp unusual = {.chained = 1, .touched = 1, .provisional = 1};
	const Bucket *bucket;
	Header *header;
	uint32_t size;

	if (UNLIKELY(!shortcut_home(store, shard, key->hash, &bucket) ||
				 !shortcut_ref(bucket, index_tag(key->hash), &item->ref)))
		return false;
	item->ref &= -RECORD_ALIGN;
	if (UNLIKELY(item->ref > store->last_ref))
		return false;
	shortcut_prefetch(store, shard, item->ref, for_write);

	header = shard_offset(shard, item->ref);
	item->shape.word = LOAD_ONCE(header->shape.word);
	item->stamp.word = LOAD_ONCE(header->stamp.word);
	size = shape_size(item->shape);
	item->value = (char *) (header + 1) + key->len;
	item->value_len = size - sizeof(Header) - (uint32_t) item->shape.padding - key->len;
	if (UNLIKELY(item->stamp.word & unusual.word) ||
		UNLIKELY(item->shape.key_len_less_one + 1U != key->len) ||
		UNLIKELY(size > page_rest(store, item->ref)) || UNLIKELY(item->value_len > size) ||
		UNLIKELY(!bytes_equal((char *) (header + 1), key->data, key->len)))
		return false;
	item->times.word = LOAD_ONCE(header->times.word);
	return true;
}

#endif
