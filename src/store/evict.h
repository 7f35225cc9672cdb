/*
 * evict.h
 *		Chooses the live items that a full shard gives up.  The caller is in a write of the seqlock.
 */
#ifndef PARTMAP_EVICT_H
#define PARTMAP_EVICT_H

#include "store/layout.h"

extern bool evict_step(const Store *store, Shard *shard, Ticks now, bool spare_used,
					   const StoreKey *spared);

#endif
