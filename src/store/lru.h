/*
 * lru.h
 *		Finds a shard's least recently used items, by sampling.
 */
#ifndef PARTMAP_LRU_H
#define PARTMAP_LRU_H

#include "store/record.h"

extern uint32_t lru_find_idle(const Store *store, Shard *shard, Recency *cutoff);

#endif
