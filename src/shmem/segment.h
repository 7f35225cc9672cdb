/*
 * segment.h
 *		The segments that this backend has mapped, and the locks of their shards.
 */
#ifndef PARTMAP_SHMEM_SEGMENT_H
#define PARTMAP_SHMEM_SEGMENT_H

#include "lib/ilist.h"
#include "port/atomics.h"
#include "storage/lwlock.h"

#include "shmem/registry.h"
#include "shmem/dsm_space.h"
#include "store/store.h"

typedef struct ShardLock
{
	LWLock lock;
	pg_atomic_uint64 waits; /* how often the lock was not free at the first try */

	/*
	 * 0 in the ordinary case.  During a resize, the segment_tag() of the successor, in which every
	 * change to this shard must be repeated.  SHARD_FROZEN once the successor has taken over,
	 * or the map is being saved.  The lock guards it.
	 */
	uint32 mirrored_to;
} ShardLock;

#define SHARD_FROZEN PG_UINT32_MAX

StaticAssertDecl(sizeof(ShardLock) <= STORE_LOCK_BYTES, "the lock fits its space");

/* How a run of steps on one shard has gone, for shard_lock_give_way().  It starts zeroed. */
typedef struct Pace
{
	uint32 steps;
	uint64 waits;
} Pace;

extern void shard_lock_pause(void);
extern void shard_lock_wait(ShardLock *lock, LWLockMode mode);
extern void shard_lock_give_way(ShardLock *lock, Pace *pace);

/* Finds a shard's lock, without taking it. */
static inline ShardLock *
shard_lock(const Store *store, uint32 shard)
{
	return shard_lock_space(store, shard);
}

/* Takes a shard's lock, whether or not the shard is mirrored or frozen.  Cannot fail. */
static inline ShardLock *
shard_lock_acquire(const Store *store, uint32 shard, LWLockMode mode)
{
	ShardLock *lock = shard_lock(store, shard);

	Assert(shard < store->geometry.shards && !LWLockHeldByMe(&lock->lock));
	if (unlikely(!LWLockConditionalAcquire(&lock->lock, mode)))
		shard_lock_wait(lock, mode);
	return lock;
}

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
