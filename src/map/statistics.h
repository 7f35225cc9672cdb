/*
 * statistics.h
 *		The statistics of maps, and the server's list of segments.
 */
#ifndef PARTMAP_MAP_STATISTICS_H
#define PARTMAP_MAP_STATISTICS_H

#include "catalog/handle.h"

typedef struct ShardStats
{
	uint64 items;
	uint64 used_bytes;
	uint64 lock_waits;
	ShardCounters counters;
} ShardStats;

typedef struct MapStats
{
	uint32 shards; /* 0 if unknown, and then so are the two sizes */
	uint64 size_bytes;
	uint32 max_value_bytes;
	uint64 hits;
	uint64 misses;
	uint64 bypasses;
	TimestampTz reset_at; /* 0 if never */
	ShardStats total;     /* also of the segments that the map had before */
	ShardStats *by_shard;
} MapStats;

typedef struct SegmentStats
{
	Oid database;
	Oid relation;
	uint64 size_bytes;
	bool retired;
	uint64 huge_page_bytes;
} SegmentStats;

extern MapStats stats_of_attachment(Attachment *attachment);
extern MapStats stats_of_map(Map *map);
extern MapStats stats_of_relation(Oid relation);
extern void stats_reset(Map *map);
extern int stats_of_segments(SegmentStats **segments);

#endif
