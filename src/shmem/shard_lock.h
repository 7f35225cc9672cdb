/*
 * shard_lock.h
 *		The LWLock at the start of each shard.
 */
#ifndef PARTMAP_SHMEM_SHARD_LOCK_H
#define PARTMAP_SHMEM_SHARD_LOCK_H

#include "port/atomics.h"
#include "storage/lwlock.h"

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

	if (unlikely(!LWLockConditionalAcquire(&lock->lock, mode)))
		shard_lock_wait(lock, mode);
	return lock;
}

#endif
