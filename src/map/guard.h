/*
 * guard.h
 *		Takes the lock of a shard, and keeps a map's target in step while it is held.
 */
#ifndef PARTMAP_GUARD_H
#define PARTMAP_GUARD_H

#include "map/map.h"

extern void guard_pause(void);
extern void guard_wait(ShardLock *lock, LWLockMode mode);
extern bool guard_divert(Map *map, ShardLock *lock);
extern void guard_copy_to_target(void *arg, const StoreKey *key, bool removed);

/* Takes the lock, whatever state the shard is in. */
static inline ShardLock *
guard_lock(const Store *store, uint32 shard, LWLockMode mode)
{
	ShardLock *lock = shard_lock(store, shard);

	if (unlikely(!LWLockConditionalAcquire(&lock->lock, mode)))
		guard_wait(lock, mode);
	return lock;
}

/*
 * Takes the lock of a shard in the map's segment.  Returns false, with no lock held, if the handle
 * is out of date and needs map_reopen().  Cannot fail.
 */
static inline bool
guard_enter(Map *map, uint32 shard, LWLockMode mode)
{
	ShardLock *lock = guard_lock(&map->store, shard, mode);

	map->store.on_change = NULL;
	return likely(lock->diverted == 0) || guard_divert(map, lock);
}

static inline void
guard_leave(const Map *map, uint32 shard)
{
	LWLockRelease(&shard_lock(&map->store, shard)->lock);
}

#endif
