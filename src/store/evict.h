/*
 * evict.h
 *		Chooses the live items that a full shard gives up.  The caller is in a write of the seqlock.
 */
#ifndef PARTMAP_EVICT_H
#define PARTMAP_EVICT_H

#include "store/layout.h"

typedef enum EvictionCare
{
	CARE_NONE, /* a recent use saves no item */
	CARE_USUAL,
	CARE_MOST, /* LRU takes a larger sample, and less of it */
} EvictionCare;

extern bool evict_step(const Store *store, Shard *shard, Ticks now, EvictionCare care,
					   const StoreKey *spared);

#endif
