/*
 * page.h
 *		A shard's pages: the space for records in them, and their deadlines.
 *
 * Whoever changes either is in a write of the seqlock.
 */
#ifndef PARTMAP_STORE_PAGE_H
#define PARTMAP_STORE_PAGE_H

#include <stdlib.h>

#include "store/layout.h"

/* ---- Space for records ---- */

/*
 * A record in two pieces is slower to read, so as a rule it runs on into the next page only if this
 * much of it stays.  That is at least its whole prefix.  A smaller rest of a page, at most a 32nd
 * of a full-size one, is left unused.
 */
static inline uint32_t
page_min_split(const Store *store)
{
	return GREATER(64, store->page_bytes / 32);
}

/* Whether the queue can take a record without a new page. */
static inline bool
queue_has_room(const Store *store, Shard *shard, PageRole queue, uint32_t size)
{
	uint32_t open = shard->queues[queue].open;

	return open != 0 && page_at(store, shard, open)->used + size <= store->page_bytes;
}

/* The bin of a closed page with so many bytes of garbage. */
static inline uint8_t
page_bin(const Store *store, uint32_t garbage)
{
	return garbage == 0 ? NO_BIN : (uint8_t) (garbage * GARBAGE_BINS >> store->page_shift);
}

/*
 * A page may lie one bin away from its own.  Otherwise items that vary in size would keep moving it
 * to and fro, at three cache misses a time.  NO_BIN is near no other.
 */
static inline bool
bins_are_near(uint8_t bin, uint8_t other)
{
	return abs(bin - other) <= 1;
}

/*
 * The page at an index of a collection's chain.  Besides their list, such pages form a tree, in
 * which the digits of the index, from the lowest, choose the branches.  So the way to a page is
 * logarithmic, and leads through earlier pages only.
 */
static inline uint32_t
chain_page(const Store *store, Shard *shard, uint32_t first, uint32_t index)
{
	uint32_t page = first;

	for (; index > 0; index = (index - 1) / CHAIN_BRANCHES)
		page = page_at(store, shard, page)->branches[(index - 1) % CHAIN_BRANCHES];
	return page;
}

extern uint32_t page_take(const Store *store, Shard *shard, PageRole role);
extern void page_give(const Store *store, Shard *shard, uint32_t page);
extern uint32_t page_most_garbage(const Shard *shard, uint32_t below_bin);
extern uint32_t page_bytes_to_move(const Store *store, const Page *page);

extern uint32_t chain_take(const Store *store, Shard *shard, uint32_t pages);
extern void chain_give(const Store *store, Shard *shard, uint32_t first);
extern void chain_add_branches(const Store *store, Shard *shard, uint32_t first);
extern void chain_resize(const Store *store, Shard *shard, uint32_t first, uint32_t pages,
						 uint32_t new_pages);

extern uint32_t queue_append(const Store *store, Shard *shard, PageRole queue, uint32_t size,
							 uint32_t min_split);
extern void queue_release(const Store *store, Shard *shard, uint32_t ref, uint32_t size);
extern void queue_resize_record(const Store *store, Shard *shard, uint32_t number, int32_t change);
extern uint32_t queue_cut_outgoing(const Store *store, Shard *shard, uint32_t number,
								   uint32_t keep);
extern uint64_t queue_bytes_that_fit(const Store *store, Shard *shard, PageRole queue);
extern void queue_close(const Store *store, Shard *shard, PageRole queue);

/* ---- The expiry tree, which finds pages that may hold an expired item ---- */

#define EXPIRY_NEVER UINT64_MAX

/* The nodes of one level of the tree.  Level 0 has the bounds of the pages. */
static inline Ticks *
expiry_level(const Store *store, Shard *shard, uint32_t level)
{
	return shard_offset(shard, store->expiry_at[level]);
}

extern Ticks expiry_horizon(const Store *store, Ticks now);
extern void expiry_reset(const Store *store, Shard *shard);
extern void expiry_lower(const Store *store, Shard *shard, uint32_t page, Ticks deadline);
extern void expiry_set(const Store *store, Shard *shard, uint32_t page, Ticks bound);
extern uint32_t expiry_due_page(const Store *store, Shard *shard, Ticks now);
extern uint32_t expiry_next_page(const Store *store, Shard *shard, uint32_t from);
extern bool expiry_path_holds(const Store *store, Shard *shard, uint32_t page);

#endif
