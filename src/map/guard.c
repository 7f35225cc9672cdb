/*
 * guard.c
 *		Takes the lock of a shard, and keeps a map's target in step while it is held.
 */
#include "postgres.h"

#include "storage/s_lock.h"

#include "map/clock.h"
#include "map/guard.h"

/* A few microseconds in all: longer than most holds, and shorter than a sleep and a wake-up. */
#define SPIN_TRIES 24
#define SPIN_PAUSES 8

void
guard_pause(void)
{
	for (int i = 0; i < SPIN_PAUSES; i++)
		SPIN_DELAY();
}

pg_noinline void
guard_wait(ShardLock *lock, LWLockMode mode)
{
	bool acquired = false;

	for (int tries = 0; tries < SPIN_TRIES && !acquired; tries++)
	{
		guard_pause();
		acquired = LWLockConditionalAcquire(&lock->lock, mode);
	}
	if (!acquired)
		LWLockAcquire(&lock->lock, mode);
	pg_atomic_fetch_add_u64(&lock->waits, 1);
}

pg_noinline bool
guard_divert(Map *map, ShardLock *lock)
{
	if (map->target == NULL || lock->diverted != segment_tag(map->target))
	{
		LWLockRelease(&lock->lock);
		return false;
	}
	map->store.on_change = guard_copy_to_target;
	map->store.on_change_arg = map;
	return true;
}

/* Repeats a key's state in the target.  The caller holds the key's lock in the segment. */
void
guard_copy_to_target(void *arg, const StoreKey *key, bool removed)
{
	Map *map = arg;
	const Store *target = &map->target_store;
	StoreKey target_key;
	StoreStatus status;

	store_key(&target->shape, key->data, key->len, &target_key);
	do
	{
		ShardLock *lock = guard_lock(target, target_key.shard, LW_EXCLUSIVE);

		status = shard_copy(target, &target_key, clock_fast(), removed ? NULL : &map->store, key);
		LWLockRelease(&lock->lock);
	} while (status == STORE_AGAIN);

	if (status == STORE_FULL || status == STORE_TOO_LARGE)
		pg_atomic_fetch_add_u32(&map->target->slot->refused, 1);
}
