/*
 * item.h
 *		Places, moves and removes whole items.
 *
 * Unless a function says otherwise, its caller is in a write of the seqlock.
 */
#ifndef PARTMAP_ITEM_H
#define PARTMAP_ITEM_H

#include "store/page.h"
#include "store/index.h"
#include "store/layout.h"

/* The records that start in a page, and the one that runs into it. */
#define MAX_PAGE_ITEMS (MAX_PAGE_BYTES / MIN_RECORD + 1)

typedef struct PageItem
{
	uint64_t hash;
	uint32_t ref;
} PageItem;

typedef enum Placement
{
	PLACE_USUALLY,
	PLACE_TO_GROW, /* with bytes to spare, as the item has outgrown a place before */
	PLACE_PACKED,  /* using the end of a page wherever the prefix fits there */
} Placement;

static inline bool
item_needs_chain(const Store *store, uint32_t key_len, uint32_t value_len)
{
	return MAX_PREFIX + key_len + value_len > store->page_bytes;
}

/*
 * Sizes a record for a key and a value, and returns how many chained pages it needs.  The caller
 * has set the rest of the header.  Room is always left for a Touch, so that adding one never
 * changes the chain.  Needs no lock.
 */
static ALWAYS_INLINE uint32_t
item_plan(const Store *store, Record *record, uint32_t key_len, uint32_t value_len)
{
	uint32_t bytes = key_len + value_len;
	uint32_t chain_pages = 0;

	if (UNLIKELY(item_needs_chain(store, key_len, value_len)))
	{
		chain_pages = (bytes + (uint32_t) MAX_PREFIX - 1) >> store->page_shift;
		bytes -= LESSER(bytes, chain_pages << store->page_shift);
	}
	record->key_len = key_len;
	record->value_len = value_len;
	record->chain = 0;
	record->header.state.chained = chain_pages > 0;
	record->prefix = header_prefix(&record->header);
	record->size = record_align(record->prefix + bytes);
	record->header.sizes.units_less_one = record->size / RECORD_ALIGN - 1;
	record->header.sizes.key_len_less_one = key_len - 1;
	record->header.sizes.padding = record->size - record->prefix - bytes;
	return chain_pages;
}

/* Writes a planned record's header and chain at ref. */
static ALWAYS_INLINE void
item_write_header(const Store *store, Shard *shard, Record *record, uint32_t ref)
{
	record->ref = ref;
	record->flat = record->chain == 0 && record->size <= page_rest(store, ref);
	*record_header(shard, record) = record->header;
	if (UNLIKELY(record->chain != 0))
		*(Chain *) (record_header(shard, record) + 1) = (Chain){record->chain, record->value_len};
}

extern void item_place(const Store *store, Shard *shard, Record *record, PageRole queue,
					   uint32_t chain_pages, uint64_t hash, uint32_t uses, Placement placement);
extern void item_move(const Store *store, Shard *shard, Record *record, uint64_t hash,
					  PageRole queue, uint32_t uses, bool add_touch);
extern bool item_resize(const Store *store, Shard *shard, uint32_t ref, uint32_t size,
						uint32_t new_size);
extern void item_free(const Store *store, Shard *shard, const Record *record);
extern void item_report_removal(const Store *store, Shard *shard, uint32_t ref);
extern void item_remove(const Store *store, Shard *shard, const Record *record, uint64_t hash);
extern void item_remove_expired(const Store *store, Shard *shard, Record record, uint64_t hash);
extern uint32_t item_list_page(const Store *store, Shard *shard, uint32_t number, bool all,
							   PageItem *items);
extern uint32_t item_list_page_to_empty(const Store *store, Shard *shard, uint32_t number, bool all,
										PageItem *items);
extern void item_compact_page(const Store *store, Shard *shard, uint32_t number);

/*
 * Finds a key's item unless it has expired.  An item once seen to be expired is removed, so no step
 * of the clock can bring it back.  The caller holds the lock exclusively, but is not yet in a
 * write.
 */
static ALWAYS_INLINE bool
item_find_live(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record)
{
	if (!index_find(store, shard, key, record))
		return false;
	if (LIKELY(!header_expired(store, &record->header, now)))
		return true;
	item_remove_expired(store, shard, *record, key->hash);
	return false;
}

/* Notes a record's new deadline.  Its page's bound covers the old, so only an earlier matters. */
static inline void
item_note_deadline(const Store *store, Shard *shard, const Record *old, Ticks deadline)
{
	if (UNLIKELY(deadline_is_earlier(deadline, old->header.times.deadline)))
		expiry_lower(store, shard, page_of(store, old->ref), deadline);
}

/*
 * Gives a planned record the place of the key's old one, and writes its header there.  Returns
 * false, with nothing changed, if it does not fit or needs a chain of another length.
 */
static ALWAYS_INLINE bool
item_overwrite(const Store *store, Shard *shard, const Record *old, Record *record,
			   uint32_t chain_pages)
{
	if (UNLIKELY(chain_pages != record_chain_pages(store, old) ||
				 record->prefix > page_rest(store, old->ref)))
		return false;
	if (record->size != old->size && !item_resize(store, shard, old->ref, old->size, record->size))
		return false;
	record->chain = old->chain;
	if (UNLIKELY(record->chain != 0 && record->header.state.collection &&
				 !old->header.state.collection))
		chain_add_branches(store, shard, record->chain);
	item_write_header(store, shard, record, old->ref);
	item_note_deadline(store, shard, old, record->header.times.deadline);
	uses_bump(store, shard, old->ref);
	return true;
}

#endif
