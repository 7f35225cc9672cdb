/*
 * registry.c
 *		The server's list of maps in use, and of their segments.
 *
 *	| Registry | HitStripe[shared_maps][HIT_STRIPES] | SegmentSlot[slots] | SharedMap[shared_maps] |
 *
 * It is one pinned DSM segment of a fixed size.  Backends search it only when a map is first used
 * or has changed, so plain arrays are fast enough.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "shmem/anchor.h"
#include "shmem/dsm_space.h"
#include "shmem/registry.h"

/* Keeps the registry, which is searched linearly, under 12MB at any max_connections. */
#define MAX_SLOTS 4096

/*
 * More shared maps than slots, so that one without a segment can always be taken over.  Most
 * memoized functions have such a map, which holds their counts.
 */
#define SPARE_SHARED_MAPS 640

#define HEADER_BYTES (2 * sizeof(HitStripe))

StaticAssertDecl(sizeof(Registry) <= HEADER_BYTES, "the stripes start on a cache line");

Registry *registry;

static HitStripe *
all_stripes(void)
{
	return (HitStripe *) ((char *) registry + HEADER_BYTES);
}

/* A segment slot by its number, from 0 to below slot_count. */
SegmentSlot *
registry_slot(int number)
{
	return (SegmentSlot *) (all_stripes() + (Size) registry->shared_map_count * HIT_STRIPES) +
		   number;
}

/* A shared map by its number, from 0 to below shared_map_count.  It may be a free one. */
SharedMap *
registry_map(int number)
{
	return (SharedMap *) registry_slot(registry->slot_count) + number;
}

/* A shared map's HIT_STRIPES counts of hits and misses. */
HitStripe *
registry_stripes(const SharedMap *shared)
{
	return all_stripes() + (shared - registry_map(0)) * HIT_STRIPES;
}

/* Takes the registry lock.  The caller holds no shard's lock. */
void
registry_lock(LWLockMode mode)
{
	Assert(!registry_is_locked(LW_SHARED));
	LWLockAcquire(&anchor_get()->lock, mode);
}

/* Releases the registry lock. */
void
registry_unlock(void)
{
	LWLockRelease(&anchor_get()->lock);
}

/* For assertions.  Holding it exclusively also counts as holding it shared. */
bool
registry_is_locked(LWLockMode mode)
{
	return mode == LW_SHARED ? LWLockHeldByMe(&anchor_get()->lock)
							 : LWLockHeldByMeInMode(&anchor_get()->lock, mode);
}

/* Called when the registry is unmapped, which may be before the segments are. */
static void
forget_registry(dsm_segment *segment, Datum arg)
{
	registry = NULL;
}

static void
format_registry(Size bytes, int slots, int shared_maps)
{
	memset(registry, 0, bytes);
	registry->slot_count = slots;
	registry->shared_map_count = shared_maps;
	pg_atomic_init_u64(&registry->changes, 1);
	for (int i = 0; i < shared_maps * HIT_STRIPES; i++)
	{
		pg_atomic_init_u64(&all_stripes()[i].hits, 0);
		pg_atomic_init_u64(&all_stripes()[i].misses, 0);
		pg_atomic_init_u64(&all_stripes()[i].bypasses, 0);
	}
	for (int i = 0; i < slots; i++)
	{
		pg_atomic_init_u32(&registry_slot(i)->attached, 0);
		pg_atomic_init_u32(&registry_slot(i)->refused, 0);
		pg_atomic_init_u32(&registry_slot(i)->risks_lasting, 0);
	}
}

static dsm_handle
registry_handle(void)
{
	dsm_handle handle;

	registry_lock(LW_SHARED);
	handle = anchor_get()->registry;
	registry_unlock();
	return handle;
}

/* The processes of a parallel query can race here.  One wins, and the others drop their segment. */
static void
create_registry(void)
{
	Anchor *anchor = anchor_get();

	/* PostgreSQL has 64 + 5 * MaxBackends DSM slots.  Half stay for parallel query and the rest. */
	int slots = Min((64 + 5 * MaxBackends) / 2, MAX_SLOTS);
	int shared_maps = slots + SPARE_SHARED_MAPS;
	Size bytes = HEADER_BYTES + slots * sizeof(SegmentSlot) +
				 shared_maps * (sizeof(SharedMap) + HIT_STRIPES * sizeof(HitStripe));
	dsm_segment *segment = space_create(bytes, 0, "the list of maps");
	bool won;

	on_dsm_detach(segment, forget_registry, 0);
	dsm_pin_segment(segment);
	dsm_pin_mapping(segment);
	registry = dsm_segment_address(segment);
	format_registry(bytes, slots, shared_maps);

	registry_lock(LW_EXCLUSIVE);
	won = anchor->registry == DSM_HANDLE_INVALID;
	if (won)
		anchor->registry = dsm_segment_handle(segment);
	registry_unlock();

	if (!won)
	{
		dsm_unpin_segment(dsm_segment_handle(segment));
		dsm_detach(segment);
	}
}

/*
 * Maps the registry, and makes it if there is none and "create" is set.  Returns whether there is
 * one.  Raises an error if shared memory cannot be had.
 */
bool
registry_attach(bool create)
{
	while (registry == NULL)
	{
		dsm_handle handle = registry_handle();
		dsm_segment *segment;

		if (handle == DSM_HANDLE_INVALID)
		{
			if (!create)
				return false;
			space_lock();
			if (registry_handle() == DSM_HANDLE_INVALID)
				create_registry();
			space_unlock();
			continue;
		}
		segment = dsm_attach(handle);
		if (segment == NULL)
			elog(ERROR, "could not attach to the list of maps");
		on_dsm_detach(segment, forget_registry, 0);
		dsm_pin_mapping(segment);
		registry = dsm_segment_address(segment);
	}
	return true;
}

/* Makes every attachment in the server out of date, so that its map is looked up again. */
void
registry_note_change(void)
{
	pg_atomic_fetch_add_u64(&registry->changes, 1);
}

/*
 * The shared map with this identity, or NULL.  A transaction that changes a map's format and then
 * changes it back gets a twin with the same identity.  Until it commits, and for good if it does
 * not, all others find the older one.
 */
SharedMap *
registry_find(const MapIdentity *identity)
{
	SharedMap *oldest = NULL;

	Assert(registry_is_locked(LW_SHARED));
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *shared = registry_map(i);

		if (shared_map_is_for(shared, identity->database, identity->relation) &&
			shared->identity.format == identity->format &&
			shared->identity.incarnation == identity->incarnation &&
			!TransactionIdIsCurrentTransactionId(shared->left_by) &&
			(oldest == NULL || shared->id < oldest->id))
			oldest = shared;
	}
	return oldest;
}

/* Whether another shared map is for a relation of the same OID, in a database of the same OID. */
bool
registry_has_siblings(const SharedMap *shared)
{
	Assert(registry_is_locked(LW_SHARED));
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		if (registry_map(i) != shared &&
			shared_map_is_for(registry_map(i), shared->identity.database,
							  shared->identity.relation))
			return true;
	}
	return false;
}

/* Zeroes the counters that a shared map keeps outside its segment. */
void
registry_reset_counts(SharedMap *shared)
{
	Assert(registry_is_locked(LW_EXCLUSIVE));
	shared->carried = (ShardCounters){0};
	shared->carried_lock_waits = 0;
	for (int i = 0; i < HIT_STRIPES; i++)
	{
		pg_atomic_write_u64(&registry_stripes(shared)[i].hits, 0);
		pg_atomic_write_u64(&registry_stripes(shared)[i].misses, 0);
		pg_atomic_write_u64(&registry_stripes(shared)[i].bypasses, 0);
	}
}

/*
 * Finds or makes a shared map.  With none free, it takes over the oldest that has no segment,
 * which loses only its count of misses.
 */
SharedMap *
registry_enter(const MapIdentity *identity)
{
	SharedMap *shared = registry_find(identity);

	Assert(registry_is_locked(LW_EXCLUSIVE));
	if (shared != NULL)
		return shared;
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *other = registry_map(i);

		if ((other->id == 0 || (other->segment == NO_SLOT && other->successor == NO_SLOT)) &&
			(shared == NULL || other->id < shared->id))
			shared = other;
	}
	if (shared == NULL)
		elog(ERROR, "the list of maps has more segments than slots");
	if (shared->id != 0)
		registry_note_change();

	*shared = (SharedMap){
		.id = ++registry->last_id, .identity = *identity, .segment = NO_SLOT, .successor = NO_SLOT};
	registry_reset_counts(shared);
	return shared;
}

/* Takes a slot, if any, from a shared map.  Pass the result to registry_unpin() after unlocking. */
dsm_handle
registry_retire(int *slot)
{
	dsm_handle pinned = DSM_HANDLE_INVALID;

	Assert(registry_is_locked(LW_EXCLUSIVE));
	if (*slot == NO_SLOT)
		return pinned;

	/* No attachment knows of a segment that was still being built. */
	if (registry_slot(*slot)->state == SLOT_LIVE)
	{
		pinned = registry_slot(*slot)->handle;
		registry_note_change();
	}
	registry_slot(*slot)->state = SLOT_RETIRED;
	*slot = NO_SLOT;
	return pinned;
}

/*
 * Lets the segment that registry_retire() returned go away once nobody has it mapped.  Call it
 * without the lock, as freeing gigabytes takes a while.
 */
void
registry_unpin(dsm_handle handle)
{
	Assert(handle == DSM_HANDLE_INVALID || !registry_is_locked(LW_SHARED));
	if (handle != DSM_HANDLE_INVALID)
		dsm_unpin_segment(handle);
}

/*
 * Removes a shared map if it still has that id, and returns the bytes of its segments.  Cannot
 * fail.
 */
uint64
registry_remove(SharedMap *shared, uint64 id)
{
	dsm_handle handles[2] = {DSM_HANDLE_INVALID, DSM_HANDLE_INVALID};
	uint64 bytes = 0;

	registry_lock(LW_EXCLUSIVE);
	if (shared->id == id)
	{
		int *slots[] = {&shared->segment, &shared->successor};

		for (size_t i = 0; i < lengthof(slots); i++)
		{
			if (*slots[i] != NO_SLOT)
				bytes += registry_slot(*slots[i])->plan.geometry.bytes;
			handles[i] = registry_retire(slots[i]);
		}
		shared->id = 0;
		registry_note_change();
	}
	registry_unlock();

	registry_unpin(handles[0]);
	registry_unpin(handles[1]);
	return bytes;
}
