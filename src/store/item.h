/*
 * item.h
 *		Places, moves and removes whole items.  The caller is inside a write.
 */
#ifndef PARTMAP_ITEM_H
#define PARTMAP_ITEM_H

#include "store/record.h"

/*
 * Sizes a record for a key and a value, and returns how many chained pages it needs.  Room is
 * always left for a Touch, so that adding one never changes the chain.
 */
static ALWAYS_INLINE uint32_t
item_plan(const Store *store, Record *record, uint32_t key_len, uint32_t value_len)
{
	uint32_t bytes = key_len + value_len;
	uint32_t chain_pages = 0;

	if (UNLIKELY(bytes > store->page_bytes - MAX_PREFIX))
	{
		chain_pages = (bytes + (uint32_t) MAX_PREFIX - 1) >> store->page_shift;
		bytes -= LESSER(bytes, chain_pages << store->page_shift);
	}
	record->key_len = key_len;
	record->value_len = value_len;
	record->chain = 0;
	record->header.stamp.chained = chain_pages > 0;
	record->prefix = header_prefix(&record->header);
	record->size = (record->prefix + bytes + RECORD_ALIGN - 1) & ~(RECORD_ALIGN - 1U);
	record->header.shape.units_less_one = record->size / RECORD_ALIGN - 1;
	record->header.shape.key_len_less_one = key_len - 1;
	record->header.shape.padding = record->size - record->prefix - bytes;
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
					   uint32_t chain_pages, uint64_t hash, uint32_t uses);
extern void item_move(const Store *store, Shard *shard, Record *record, uint64_t hash,
					  PageRole queue, uint32_t uses, bool add_touch);
extern void item_shorten(const Store *store, Shard *shard, uint32_t ref, uint32_t size,
						 uint32_t new_size);
extern void item_free(const Store *store, Shard *shard, const Record *record);
extern void item_report_removal(const Store *store, Shard *shard, uint32_t ref);
extern void item_remove(const Store *store, Shard *shard, const Record *record, uint64_t hash);

#endif
