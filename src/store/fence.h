/*
 * fence.h
 *		What the rest of the store needs of the fences.
 */
#ifndef PARTMAP_FENCE_H
#define PARTMAP_FENCE_H

#include "store/layout.h"

/* The count of marks that a key shares with the others of its hash. */
static inline uint32_t *
fence_marks(const Store *store, Shard *shard, uint64_t hash)
{
	return &shard_fence(store, shard, hash)->marks[hash % FENCE_MARKS];
}

/* Safe without the lock.  With no commit under way it reads only the shard's hot line. */
static inline bool
fence_is_marked(const Store *store, Shard *shard, uint64_t hash)
{
	return UNLIKELY(LOAD_ONCE(shard->marks) != 0) &&
		   (LOAD_ONCE(shard->shard_marks) != 0 || LOAD_ONCE(*fence_marks(store, shard, hash)) != 0);
}

extern void fence_revoke(const Store *store, Shard *shard, uint64_t hash);

#endif
