/*
 * segment.h
 *		The segments that this backend has mapped.
 */
#ifndef PARTMAP_SHMEM_SEGMENT_H
#define PARTMAP_SHMEM_SEGMENT_H

#include "lib/ilist.h"

#include "shmem/registry.h"
#include "shmem/shard_lock.h"
#include "shmem/view.h"

/* A segment as this backend has mapped it. */
typedef struct Segment
{
	dlist_node node;
	SegmentSlot *slot;
	uint64 id;
	SegmentPlan plan;
	dsm_segment *mapping;
	View view;    /* used in place of the mapping, if the segment may get huge pages */
	bool counted; /* in slot->attached */
} Segment;

/* A short name for a segment, for ShardLock.mirrored_to.  It is neither 0 nor SHARD_FROZEN. */
static inline uint32
segment_tag(const Segment *segment)
{
	return (uint32) (segment->id % (SHARD_FROZEN - 1)) + 1;
}

extern Segment *segment_attach(SegmentSlot *slot, uint64 id, dsm_handle handle);
extern Segment *segment_adopt(SegmentSlot *slot, dsm_segment *mapping);
extern void segment_open_store(const Segment *segment, Store *store);
extern void segment_freeze(const Store *store);
extern void segment_stop_mirroring(const Store *store);
extern void segment_release(bool retired_only, void (*forget)(const Segment *segment));

#endif
