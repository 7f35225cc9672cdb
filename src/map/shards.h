/*
 * shards.h
 *		Calls on all the shards of an open map.
 */
#ifndef PARTMAP_SHARDS_H
#define PARTMAP_SHARDS_H

#include "map/map.h"

/* How a run of steps on one shard has gone.  It starts zeroed. */
typedef struct Pace
{
	uint32 steps;
	uint64 waits;
} Pace;

extern void map_give_way(ShardLock *lock, Pace *pace);

extern uint64 map_count(Map *map);
extern uint64 map_clear(Map *map);
extern uint64 map_purge(Map *map);
extern void map_verify(Map *map);

#endif
