/*
 * expiry.h
 *		Finds pages that may hold an expired item.
 */
#ifndef PARTMAP_EXPIRY_H
#define PARTMAP_EXPIRY_H

#include "store/layout.h"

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
