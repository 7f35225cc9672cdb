/*
 * shards.h
 *		Calls on all the shards of an open map.
 */
#ifndef PARTMAP_SHARDS_H
#define PARTMAP_SHARDS_H

#include "map/map.h"

typedef struct ShardStats
{
	uint64 items;
	uint64 used_bytes;
	uint64 lock_waits;
	ShardCounters counters;
} ShardStats;

typedef struct MapStats
{
	uint32 shards;
	uint64 size_bytes;
	uint32 max_value_bytes;
	uint64 hits;
	uint64 misses;
	TimestampTz reset_at; /* 0 if never */
	ShardStats total;     /* also of the segments that the map had before */
	ShardStats *by_shard;
} MapStats;

extern uint64 map_count(Map *map);
extern uint64 map_clear(Map *map);
extern uint64 map_purge(Map *map);
extern void map_verify(Map *map);
extern MapStats map_stats(Map *map);
extern void map_reset_stats(Map *map);

#endif
