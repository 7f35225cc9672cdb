/*
 * fence.c
 *		Leases and marks, which keep a loaded value from outliving its invalidation.
 *
 * Whoever loads a key first takes a lease on it, as a client of memcached can.  Deleting the key
 * or clearing its shard revokes the lease, whether or not an item was there, and the loaded value
 * is then not stored.  Deleting other keys leaves the lease alone.
 *
 * A fence has room for a few leases, and the oldest gives way to a new one, so a load that fails
 * need not give its lease back.  A load that has lost its slot falls back on the fence's
 * generation, which counts the deletes of all keys that share the fence.
 *
 * A mark says that a delete is about to come.  Keys share marks, so one can show on account of
 * another key; that costs a load, no more.
 *
 * A watch notices what leaves no trace in an item's version: that an absent key has had an item
 * for a while, or that a lifetime was changed and changed back.  It takes a slot as a lease does.
 * While a shard has no watch, a write does not look at its fences.
 */
#include "store/fence.h"
#include "store/layout.h"

#define FREE_SLOT 0
#define NO_SLOT (-1)

/* Bits of the hash that have no part in choosing the fence.  Never FREE_SLOT. */
static uint32_t
fingerprint(uint64_t hash)
{
	return (uint32_t) (hash >> 32) | 1;
}

/* The same for a watch.  No lease has this fingerprint. */
static uint32_t
watch_fingerprint(uint64_t hash)
{
	return (fingerprint(hash) - 1) | 2;
}

/* Where the fence has this fingerprint, or with 0 a free place.  NO_SLOT if nowhere. */
static int
find_slot(const Fence *fence, uint32_t holder)
{
	for (int slot = 0; slot < FENCE_LEASES; slot++)
	{
		if (fence->holders[slot] == holder)
			return slot;
	}
	return NO_SLOT;
}

/* Serial numbers wrap around, so it compares their distances from the last. */
static int
oldest_slot(const Fence *fence)
{
	int oldest = 0;

	for (int slot = 1; slot < FENCE_LEASES; slot++)
	{
		if (fence->last_serial - fence->serials[slot] > fence->last_serial - fence->serials[oldest])
			oldest = slot;
	}
	return oldest;
}

/* Gives the holder a slot, unless it has one, and returns that slot's serial number. */
static uint32_t
take_slot(Fence *fence, uint32_t holder)
{
	int slot = find_slot(fence, holder);

	if (slot == NO_SLOT)
	{
		slot = find_slot(fence, FREE_SLOT);
		if (slot == NO_SLOT)
			slot = oldest_slot(fence);
		fence->holders[slot] = holder;
		fence->serials[slot] = ++fence->last_serial;
	}
	return fence->serials[slot];
}

/* Which of its shard's fences the key has. */
uint32_t
fence_number(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_at(store, key->shard);

	return (uint32_t) (shard_fence(store, shard, key->hash) - shard_fence(store, shard, 0));
}

/*
 * A number that grows with each clear of the key's shard, in its upper half, and with each delete
 * of a key that shares its fence, in its lower.  Needs the shard's lock in any mode.
 */
uint64_t
fence_generation(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_to_inspect(store, key->shard);

	return (uint64_t) shard->generation << 32 | shard_fence(store, shard, key->hash)->generation;
}

/* Grants a lease on the key, or shares the one that it has.  Needs the shard's lock exclusively. */
Lease
fence_take_lease(const Store *store, const StoreKey *key)
{
	Fence *fence = shard_fence(store, shard_to_change(store, key->shard), key->hash);

	return (Lease){fence_generation(store, key), take_slot(fence, fingerprint(key->hash))};
}

/*
 * Ends a lease, for all who share it.  Returns true only if the key has been neither deleted nor
 * cleared since the lease was taken.  Needs the shard's lock exclusively.
 */
bool
fence_end_lease(const Store *store, const StoreKey *key, Lease lease)
{
	Shard *shard = shard_to_change(store, key->shard);
	Fence *fence = shard_fence(store, shard, key->hash);
	int slot = find_slot(fence, fingerprint(key->hash));

	if (slot == NO_SLOT || fence->serials[slot] != lease.serial)
		return fence_generation(store, key) == lease.generation;
	fence->holders[slot] = FREE_SLOT;
	return shard->generation == lease.generation >> 32;
}

/* Revokes the lease of a key that is being deleted.  Needs the shard's lock exclusively. */
void
fence_revoke(const Store *store, Shard *shard, uint64_t hash)
{
	Fence *fence = shard_fence(store, shard, hash);
	int slot = find_slot(fence, fingerprint(hash));

	fence->generation++;
	if (slot != NO_SLOT)
		fence->holders[slot] = FREE_SLOT;
}

/* Begins to watch a key, and returns the watch's serial number.  Needs the lock exclusively. */
uint32_t
fence_begin_watch(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_to_change(store, key->shard);

	shard->watches++;
	return take_slot(shard_fence(store, shard, key->hash), watch_fingerprint(key->hash));
}

/* What has become of a watch that has not ended.  Needs the shard's lock in any mode. */
WatchState
fence_check_watch(const Store *store, const StoreKey *key, uint32_t serial)
{
	const Fence *fence = shard_fence(store, shard_to_inspect(store, key->shard), key->hash);
	int slot = find_slot(fence, watch_fingerprint(key->hash));

	if (slot == NO_SLOT)
		return WATCH_LOST;
	return fence->serials[slot] == serial ? WATCH_QUIET : WATCH_DISTURBED;
}

/* Tells all who watch the key of a change.  Needs the shard's lock exclusively. */
void
fence_disturb_watch(const Store *store, const StoreKey *key)
{
	Fence *fence = shard_fence(store, shard_to_change(store, key->shard), key->hash);
	int slot = find_slot(fence, watch_fingerprint(key->hash));

	if (slot != NO_SLOT)
		fence->serials[slot] = ++fence->last_serial;
}

/*
 * Ends a watch on a key of this shard.  Others may share its slot, so that is left to give way.
 * Needs the shard's lock exclusively.
 */
void
fence_end_watch(const Store *store, uint32_t number)
{
	Shard *shard = shard_to_change(store, number);

	STORE_ASSERT(shard->watches > 0);
	shard->watches--;
}

/* Adds or removes one mark.  This is a write of the seqlock by itself. */
static void
change_marks(Shard *shard, uint32_t *marks, bool marked)
{
	uint32_t change = marked ? 1 : UINT32_MAX;

	seqlock_write_begin(shard);
	STORE_ONCE(*marks, *marks + change);
	STORE_ONCE(shard->marks, shard->marks + change);
	seqlock_write_end(shard);
}

/*
 * Sets a mark on a key, or takes one away.  Marks add up, so each must be taken away by whoever
 * set it.  Needs the shard's lock exclusively.
 */
void
fence_mark_key(const Store *store, const StoreKey *key, bool marked)
{
	Shard *shard = shard_to_change(store, key->shard);

	change_marks(shard, fence_marks(store, shard, key->hash), marked);
}

/* As fence_mark_key(), for all keys of a shard at once. */
void
fence_mark_shard(const Store *store, uint32_t number, bool marked)
{
	Shard *shard = shard_to_change(store, number);

	change_marks(shard, &shard->shard_marks, marked);
}
