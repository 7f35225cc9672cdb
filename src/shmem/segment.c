/*
 * segment.c
 *		The segments that this backend has mapped, and the locks of their shards.
 *
 * A segment stays mapped until it is retired.  Each backend that maps it is counted in its slot,
 * so the registry knows when the memory is really gone.
 */
#include "postgres.h"

#include "storage/s_lock.h"
#include "utils/memutils.h"

#include "shmem/segment.h"

/* A processor's TLB covers about this much in ordinary pages, so less would gain nothing. */
#define MIN_HUGE_SEGMENT_BYTES ((Size) 8 << 20)

static dlist_head segments = DLIST_STATIC_INIT(segments);

/* Runs on every kind of detach: ours, an error's and the backend's exit. */
static void
on_detach(dsm_segment *mapping, Datum arg)
{
	Segment *segment = (Segment *) DatumGetPointer(arg);

	if (segment->counted && registry != NULL)
		pg_atomic_fetch_sub_u32(&segment->slot->attached, 1);
	view_remove(segment->view);
	dlist_delete(&segment->node);
	pfree(segment);
}

/* Enters a mapping in this backend's list, until it is detached. */
static Segment *
track(SegmentSlot *slot, uint64 id, dsm_segment *mapping)
{
	Segment *segment = MemoryContextAlloc(TopMemoryContext, sizeof(Segment));

	*segment = (Segment){.slot = slot, .id = id, .mapping = mapping};
	on_dsm_detach(mapping, on_detach, PointerGetDatum(segment));
	dlist_push_head(&segments, &segment->node);
	return segment;
}

/* Counts this backend in the slot and takes its plan, unless the slot is in another use by now. */
static bool
count_if(Segment *segment, SlotState state)
{
	registry_lock(LW_SHARED);
	if (segment->slot->id == segment->id && segment->slot->state == state)
	{
		pg_atomic_fetch_add_u32(&segment->slot->attached, 1);
		segment->counted = true;
		segment->plan = segment->slot->plan;
	}
	registry_unlock();

	if (segment->plan.huge_pages && segment->plan.geometry.bytes >= MIN_HUGE_SEGMENT_BYTES)
		segment->view = view_create(segment->mapping);
	return segment->counted;
}

/* Attaches to a segment that was seen live in the slot.  NULL if it no longer is. */
Segment *
segment_attach(SegmentSlot *slot, uint64 id, dsm_handle handle)
{
	dlist_iter iter;
	dsm_segment *mapping;
	Segment *segment;

	dlist_foreach(iter, &segments)
	{
		segment = dlist_container(Segment, node, iter.cur);
		if (segment->id == id)
			return segment;
	}

	/* The handle may have passed to another segment, even one that this backend has mapped. */
	mapping = dsm_find_mapping(handle) == NULL ? dsm_attach(handle) : NULL;
	if (mapping == NULL)
		return NULL;
	segment = track(slot, id, mapping);
	if (!count_if(segment, SLOT_LIVE))
	{
		dsm_detach(mapping);
		return NULL;
	}
	dsm_pin_mapping(mapping);
	return segment;
}

/* Tracks a segment that this backend has just made for a slot that it is building. */
Segment *
segment_adopt(SegmentSlot *slot, dsm_segment *mapping)
{
	Segment *segment = track(slot, slot->id, mapping);

	if (!count_if(segment, SLOT_BUILDING))
		elog(ERROR, "a map's segment was retired while it was being built");
	return segment;
}

static bool
holds_shard_lock(void *lock_space, bool exclusively)
{
	LWLock *lock = &((ShardLock *) lock_space)->lock;

	return exclusively ? LWLockHeldByMeInMode(lock, LW_EXCLUSIVE) : LWLockHeldByMe(lock);
}

/* Fills in a store for the segment.  With assertions on, it checks that its callers hold locks. */
void
segment_open_store(const Segment *segment, Store *store)
{
	void *memory = segment->view.address != NULL ? segment->view.address
												 : dsm_segment_address(segment->mapping);

	Assert(segment->counted);
	store_open(store, memory, &segment->plan.geometry);
	store->holds_lock = holds_shard_lock;
	store->clock_held_at = &registry->clock_held_at;
}

/* Sets each shard's mirrored_to under its lock, and freezes or thaws the shard to match. */
static void
set_mirroring(const Store *store, uint32 to)
{
	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
	{
		ShardLock *lock = shard_lock_acquire(store, shard, LW_EXCLUSIVE);

		if (to == SHARD_FROZEN || lock->mirrored_to == SHARD_FROZEN)
			shard_freeze(store, shard, to == SHARD_FROZEN);
		lock->mirrored_to = to;
		LWLockRelease(&lock->lock);
	}
}

/*
 * Freezes all shards of a segment's store, so that every later operation finds its attachment
 * stale.  It takes each shard's lock in turn, and the caller holds none.  Cannot fail.
 */
void
segment_freeze(const Store *store)
{
	set_mirroring(store, SHARD_FROZEN);
}

/* Puts all shards back to ordinary use, mirrored and frozen ones.  Locks as segment_freeze(). */
void
segment_stop_mirroring(const Store *store)
{
	set_mirroring(store, 0);
}

/* Unmaps the retired segments, or all, telling "forget" of each first.  Cannot fail. */
void
segment_release(bool retired_only, void (*forget)(const Segment *segment))
{
	dlist_mutable_iter iter;

	dlist_foreach_modify(iter, &segments)
	{
		Segment *segment = dlist_container(Segment, node, iter.cur);
		bool retired;

		registry_lock(LW_SHARED);
		retired = segment->slot->state == SLOT_RETIRED;
		registry_unlock();

		if ((retired || !retired_only) && segment->counted)
		{
			forget(segment);
			dsm_detach(segment->mapping);
		}
	}
}

/* ---- Waiting for a shard's lock, and letting others have it ---- */

/* A few microseconds in all: longer than most holds, and shorter than a sleep and a wake-up. */
#define SPIN_TRIES 24
#define SPIN_PAUSES 8

/* A pause is about as long as a sleeping process needs to wake up and take the lock. */
#define GIVE_WAY_USECS 50

/* A step takes tens of microseconds, so a waiter is let in within about a millisecond. */
#define STEPS_BETWEEN_PAUSES 16

/* Spins for a fraction of a microsecond. */
void
shard_lock_pause(void)
{
	for (int i = 0; i < SPIN_PAUSES; i++)
		SPIN_DELAY();
}

/* Takes a lock that was found taken.  It spins before it sleeps, and counts the wait. */
pg_noinline void
shard_lock_wait(ShardLock *lock, LWLockMode mode)
{
	bool acquired = false;

	for (int tries = 0; tries < SPIN_TRIES && !acquired; tries++)
	{
		shard_lock_pause();
		acquired = LWLockConditionalAcquire(&lock->lock, mode);
	}
	if (!acquired)
		LWLockAcquire(&lock->lock, mode);
	pg_atomic_fetch_add_u64(&lock->waits, 1);
}

/*
 * Call between two steps on a shard, without its lock.  An LWLock goes to whoever asks first, and
 * a waiter needs time to wake up, so without a pause it could miss every gap until the shard is
 * done.  Waits are counted as they end: once a pause has let one in, every step is followed by one.
 */
void
shard_lock_give_way(ShardLock *lock, Pace *pace)
{
	uint64 waits = pg_atomic_read_u64(&lock->waits);

	Assert(!LWLockHeldByMe(&lock->lock));
	if (++pace->steps % STEPS_BETWEEN_PAUSES == 0 || (pace->steps > 1 && waits != pace->waits))
		pg_usleep(GIVE_WAY_USECS);
	pace->waits = waits;
}
