/*
 * segment.h
 *		This backend's attachments to the segments of maps.
 */
#ifndef PARTMAP_SEGMENT_H
#define PARTMAP_SEGMENT_H

#include "lib/ilist.h"

#include "map/registry.h"

/* What the map layer keeps at the start of each shard.  The lock guards the rest. */
typedef struct ShardLock
{
	LWLock lock;
	pg_atomic_uint64 waits;

	/*
	 * 0 in the ordinary case.  SHARD_FROZEN once the map has another segment.  Otherwise the tag
	 * of the segment that every change here must be repeated in.
	 */
	uint32 diverted;
} ShardLock;

#define SHARD_FROZEN PG_UINT32_MAX

StaticAssertDecl(sizeof(ShardLock) <= STORE_LOCK_BYTES, "the lock fits its space");

typedef struct Segment
{
	dlist_node node;
	Slot *slot;
	uint64 id;
	SegmentPlan plan;
	dsm_segment *mapping;
	bool counted; /* in slot->attached */
} Segment;

static inline ShardLock *
shard_lock(const Store *store, uint32 shard)
{
	return shard_lock_space(store, shard);
}

static inline uint32
segment_tag(const Segment *segment)
{
	return (uint32) (segment->id % (SHARD_FROZEN - 1)) + 1;
}

extern Segment *segment_attach(Slot *slot, uint64 id, dsm_handle handle);
extern Segment *segment_adopt(Slot *slot, dsm_segment *mapping);
extern void segment_open_store(const Segment *segment, Store *store);
extern void segment_release_retired(void (*forget)(const Segment *segment));

#endif
