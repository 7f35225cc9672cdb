/*
 * fence.h
 *		What the rest of the store needs of the fences.
 */
#ifndef PARTMAP_FENCE_H
#define PARTMAP_FENCE_H

#include "store/layout.h"

/* Safe without the lock.  With no commit under way it reads only the shard's hot line. */
static inline bool
fence_is_marked(const Store *store, Shard *shard, uint64_t hash)
{
	return UNLIKELY(LOAD_ONCE(shard->marks) != 0) &&
		   (LOAD_ONCE(shard->shard_marks) != 0 ||
			LOAD_ONCE(shard_fence(store, shard, hash)->marks) != 0);
}

#endif
