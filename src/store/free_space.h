/*
 * free_space.h
 *		Frees pages in a full shard.  The caller is in a write of the seqlock.
 */
#ifndef PARTMAP_FREE_SPACE_H
#define PARTMAP_FREE_SPACE_H

#include "store/layout.h"

/* The pages that one hold of the lock may purge, and compact, and evict from, to keep it short. */
#define PAGES_PER_HOLD 64

typedef struct SpaceRequest
{
	PageRole queue;
	uint32_t record_size; /* of a record to append to that queue, or 0 */
	int32_t pages;        /* whole pages besides; negative if the caller will free some */

	/* If set, a key whose item EVICT_VOLATILE must leave.  EVICT_ANY takes no notice. */
	const StoreKey *spared;

	/* The item comes from another store, whose items must all fit here if they can. */
	bool packed;
} SpaceRequest;

extern StoreStatus free_space_make(const Store *store, Shard *shard, Ticks now,
								   SpaceRequest request);
extern StoreStatus free_space_make_in_index(const Store *store, Shard *shard, Ticks now,
											uint64_t hash, bool packed);
extern void free_space_purge_page(const Store *store, Shard *shard, uint32_t number, Ticks now);

#endif
