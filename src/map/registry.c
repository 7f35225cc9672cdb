/*
 * registry.c
 *		The server's list of maps in use, and of their segments.
 *
 *	| Registry | HitStripe[entries][HIT_STRIPES] | Slot[slots] | Entry[entries] |
 *
 * It is one pinned DSM segment of a fixed size.  Backends search it only when a map is first used
 * or has changed, so plain arrays do.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "map/anchor.h"
#include "map/registry.h"
#include "map/space.h"

#define MAX_SLOTS 4096

/* More entries than slots, so that one without a segment can always be taken over. */
#define SPARE_ENTRIES 64

#define HEADER_BYTES (2 * sizeof(HitStripe))

StaticAssertDecl(sizeof(Registry) <= HEADER_BYTES, "the stripes start on a cache line");

Registry *registry;

static HitStripe *
all_stripes(void)
{
	return (HitStripe *) ((char *) registry + HEADER_BYTES);
}

Slot *
registry_slot(int number)
{
	return (Slot *) (all_stripes() + (Size) registry->entry_count * HIT_STRIPES) + number;
}

Entry *
registry_entry(int number)
{
	return (Entry *) registry_slot(registry->slot_count) + number;
}

HitStripe *
registry_stripes(const Entry *entry)
{
	return all_stripes() + (entry - registry_entry(0)) * HIT_STRIPES;
}

void
registry_lock(LWLockMode mode)
{
	LWLockAcquire(&anchor_get()->lock, mode);
}

void
registry_unlock(void)
{
	LWLockRelease(&anchor_get()->lock);
}

/* For assertions.  The exclusive mode does for the shared one too. */
bool
registry_is_locked(LWLockMode mode)
{
	return mode == LW_SHARED ? LWLockHeldByMe(&anchor_get()->lock)
							 : LWLockHeldByMeInMode(&anchor_get()->lock, mode);
}

static void
forget_registry(dsm_segment *segment, Datum arg)
{
	registry = NULL;
}

static void
format_registry(Size bytes, int slots, int entries)
{
	memset(registry, 0, bytes);
	registry->slot_count = slots;
	registry->entry_count = entries;
	pg_atomic_init_u64(&registry->changes, 1);
	for (int i = 0; i < entries * HIT_STRIPES; i++)
	{
		pg_atomic_init_u64(&all_stripes()[i].hits, 0);
		pg_atomic_init_u64(&all_stripes()[i].misses, 0);
	}
	for (int i = 0; i < slots; i++)
	{
		pg_atomic_init_u32(&registry_slot(i)->attached, 0);
		pg_atomic_init_u32(&registry_slot(i)->refused, 0);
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

	/* Half of the server's DSM slots stay for parallel query and the rest. */
	int slots = Min((64 + 5 * MaxBackends) / 2, MAX_SLOTS);
	int entries = slots + SPARE_ENTRIES;
	Size bytes = HEADER_BYTES + slots * sizeof(Slot) +
				 entries * (sizeof(Entry) + HIT_STRIPES * sizeof(HitStripe));
	dsm_segment *segment = space_create(bytes, 0, "the list of maps");
	bool won;

	on_dsm_detach(segment, forget_registry, 0);
	dsm_pin_segment(segment);
	dsm_pin_mapping(segment);
	registry = dsm_segment_address(segment);
	format_registry(bytes, slots, entries);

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

/* Returns false only if there is no registry yet and none was to be made. */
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

void
registry_note_change(void)
{
	pg_atomic_fetch_add_u64(&registry->changes, 1);
}

/*
 * A transaction that changes a map's format and then changes it back gets a second entry with the
 * same identity.  Until it commits, and for good if it does not, all others use the older one.
 */
Entry *
registry_find(const MapIdentity *identity)
{
	Entry *oldest = NULL;

	Assert(registry_is_locked(LW_SHARED));
	for (int i = 0; i < registry->entry_count; i++)
	{
		Entry *entry = registry_entry(i);

		if (entry_is_for(entry, identity->database, identity->relation) &&
			entry->identity.format == identity->format &&
			entry->identity.database_stamp == identity->database_stamp &&
			!TransactionIdIsCurrentTransactionId(entry->left_by) &&
			(oldest == NULL || entry->id < oldest->id))
			oldest = entry;
	}
	return oldest;
}

/* Whether another entry is for a relation of the same OID, in a database of the same OID. */
bool
registry_has_other_format(const Entry *entry)
{
	Assert(registry_is_locked(LW_SHARED));
	for (int i = 0; i < registry->entry_count; i++)
	{
		if (registry_entry(i) != entry &&
			entry_is_for(registry_entry(i), entry->identity.database, entry->identity.relation))
			return true;
	}
	return false;
}

void
registry_reset_counts(Entry *entry)
{
	Assert(registry_is_locked(LW_EXCLUSIVE));
	entry->carried = (ShardCounters){0};
	entry->carried_lock_waits = 0;
	for (int i = 0; i < HIT_STRIPES; i++)
	{
		pg_atomic_write_u64(&registry_stripes(entry)[i].hits, 0);
		pg_atomic_write_u64(&registry_stripes(entry)[i].misses, 0);
	}
}

/* Finds or makes an entry.  With none free it takes the oldest that holds only counts of misses. */
Entry *
registry_enter(const MapIdentity *identity)
{
	Entry *entry = registry_find(identity);

	Assert(registry_is_locked(LW_EXCLUSIVE));
	if (entry != NULL)
		return entry;
	for (int i = 0; i < registry->entry_count; i++)
	{
		Entry *other = registry_entry(i);

		if ((other->id == 0 || (other->segment == NO_SLOT && other->target == NO_SLOT)) &&
			(entry == NULL || other->id < entry->id))
			entry = other;
	}
	if (entry == NULL)
		elog(ERROR, "the list of maps has more segments than slots");
	if (entry->id != 0)
		registry_note_change();

	*entry = (Entry){
		.id = ++registry->last_id, .identity = *identity, .segment = NO_SLOT, .target = NO_SLOT};
	registry_reset_counts(entry);
	return entry;
}

/* Takes a slot, if any, from an entry.  Pass the result to registry_unpin() after unlocking. */
dsm_handle
registry_retire(int *slot)
{
	dsm_handle pinned = DSM_HANDLE_INVALID;

	Assert(registry_is_locked(LW_EXCLUSIVE));
	if (*slot == NO_SLOT)
		return pinned;
	if (registry_slot(*slot)->state == SLOT_LIVE)
		pinned = registry_slot(*slot)->handle;
	registry_slot(*slot)->state = SLOT_RETIRED;
	*slot = NO_SLOT;
	registry_note_change();
	return pinned;
}

/* Unmapping gigabytes takes a while, so this is done without the lock. */
void
registry_unpin(dsm_handle handle)
{
	if (handle != DSM_HANDLE_INVALID)
		dsm_unpin_segment(handle);
}

/* Removes an entry if it still has that id, and returns the bytes of its segments.  Cannot fail. */
uint64
registry_remove(Entry *entry, uint64 id)
{
	dsm_handle handles[2] = {DSM_HANDLE_INVALID, DSM_HANDLE_INVALID};
	uint64 bytes = 0;

	registry_lock(LW_EXCLUSIVE);
	if (entry->id == id)
	{
		int *slots[] = {&entry->segment, &entry->target};

		for (size_t i = 0; i < lengthof(slots); i++)
		{
			if (*slots[i] != NO_SLOT)
				bytes += registry_slot(*slots[i])->plan.shape.bytes;
			handles[i] = registry_retire(slots[i]);
		}
		entry->id = 0;
		registry_note_change();
	}
	registry_unlock();

	registry_unpin(handles[0]);
	registry_unpin(handles[1]);
	return bytes;
}
