/*
 * stamps.c
 *		The server's record of which transaction last changed what.
 *
 * The first reader makes the array, and it stays until the server stops.  Nothing here takes a lock
 * once it is attached.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xact.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "lifecycle/build.h"
#include "catalog/xact.h"
#include "memo/stamps.h"
#include "shmem/dsm_space.h"
#include "shmem/huge_pages.h"
#include "shmem/settings.h"
#include "store/compiler.h"

/*
 * 8MB.  A stamp hits the slot of one given tag by chance once in ROW_SLOTS times.  Whole tables
 * have slots apart, as such an accident would cost all results of a function at once.
 */
#define SLOTS (1 << 19)
#define TABLE_SLOTS (1 << 14)
#define ROW_SLOTS (SLOTS - TABLE_SLOTS)

/* Raise this with any change to the array, or to how tags are computed. */
#define STAMPS_LAYOUT 1

typedef struct StampSlot
{
	pg_atomic_uint64 last;    /* the transaction that stamped the slot most recently */
	pg_atomic_uint64 horizon; /* the highest that may have been running when it was overwritten */
} StampSlot;

/*
 * This is in the main shared memory, where a writer finds it without mapping anything, and it is
 * the same in every layout.  So a writer that cannot use the array can always say so.
 */
typedef struct StampsHeader
{
	/* Transactions below this one may have written without stamping. */
	pg_atomic_uint64 floor;

	pg_atomic_uint32 handle; /* of the array; invalid until there is one */
	pg_atomic_uint32 ready;  /* the floor is above all who wrote before there was an array */
	uint32 layout;
} StampsHeader;

static StampsHeader *header;
static StampSlot *slots;
static View aligned; /* where "slots" points, if the system allows */
static bool may_read;

/* The last transaction of this backend that failed to get at the array. */
static uint64 failed_writer;

/* The slot for any change to a table. */
uint32
stamps_table_slot(uint64 tag)
{
	return (uint32) (tag % TABLE_SLOTS);
}

/* The slot for changes to rows that have certain values. */
uint32
stamps_row_slot(uint64 tag)
{
	return TABLE_SLOTS + (uint32) (tag % ROW_SLOTS);
}

/* The 64-bit form of a transaction ID that is less than 2^31 away from a known one. */
uint64
stamps_widen(TransactionId xid, uint64 near)
{
	return near + (int32) (xid - (TransactionId) near);
}

static void
raise_to(pg_atomic_uint64 *variable, uint64 value)
{
	uint64 seen = pg_atomic_read_u64(variable);

	while (seen < value && !pg_atomic_compare_exchange_u64(variable, &seen, value))
		;
}

static void
init_header(void *memory)
{
	StampsHeader *fresh = memory;

	pg_atomic_init_u64(&fresh->floor, 0);
	pg_atomic_init_u32(&fresh->handle, DSM_HANDLE_INVALID);
	pg_atomic_init_u32(&fresh->ready, 0);
	fresh->layout = STAMPS_LAYOUT;
}

static void
find_header(void)
{
	if (header == NULL)
		header = compat_main_memory("partmap stamps", sizeof(StampsHeader), init_header);
}

static bool
array_exists(void)
{
	return pg_atomic_read_u32(&header->handle) != DSM_HANDLE_INVALID;
}

static void
forget_array(dsm_segment *segment, Datum arg)
{
	slots = NULL;
	may_read = false;
	view_remove(aligned);
	aligned = (View){0};
}

/* Slots are touched at random, so without huge pages most stamps would miss the TLB. */
static void
keep_array(dsm_segment *segment)
{
	on_dsm_detach(segment, forget_array, 0);
	dsm_pin_mapping(segment);
	aligned = view_create(segment);
	slots = aligned.address != NULL ? (void *) aligned.address : dsm_segment_address(segment);
}

/* Maps the array, if there is one. */
static void
find_array(void *unused)
{
	dsm_segment *segment;

	find_header();
	if (header->layout != STAMPS_LAYOUT)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("shared memory was set up by another version of partmap"),
				errhint("Restart the server."));
	if (slots != NULL || !array_exists())
		return;
	segment = dsm_attach(pg_atomic_read_u32(&header->handle));
	if (segment == NULL)
		elog(ERROR, "could not attach to the stamps of memoized functions");
	keep_array(segment);
}

static void
create_array(void)
{
	SegmentSlot *record;
	dsm_segment *segment = build_server_segment(SLOTS * sizeof(StampSlot),
												"the stamps of memoized functions", &record);
	StampSlot *fresh = dsm_segment_address(segment);

	for (int i = 0; i < SLOTS; i++)
	{
		pg_atomic_init_u64(&fresh[i].last, 0);
		pg_atomic_init_u64(&fresh[i].horizon, 0);
	}
	(void) pg_atomic_exchange_u32(&header->handle, dsm_segment_handle(segment));
	keep_array(segment);
	if (aligned.address != NULL && settings_huge_pages())
		huge_pages_request(record, record->id);
}

/* Whether stamps_attach() has succeeded, which the functions for readers need. */
bool
stamps_attached(void)
{
	return may_read;
}

/* Maps the array for reading, and makes it if need be.  Raises an error if memory is short. */
void
stamps_attach(void)
{
	find_array(NULL);
	if (slots == NULL)
	{
		space_lock();
		find_array(NULL);
		if (slots == NULL)
			create_array();
		space_unlock();
	}

	/* A writer that saw no array had its ID by then.  So did one from before a restart. */
	if (pg_atomic_read_u32(&header->ready) == 0)
	{
		raise_to(&header->floor, U64FromFullTransactionId(ReadNextFullTransactionId()));
		(void) pg_atomic_exchange_u32(&header->ready, 1);
	}
	pg_memory_barrier();
	may_read = true;
}

/*
 * Returns whether the current transaction, which has just changed a row, is to stamp slots for it.
 * If there is an array that it cannot map, this voids all results instead.  Only a cancel makes it
 * fail.
 */
bool
stamps_begin_writing(void)
{
	uint64 own;

	if (likely(slots != NULL))
		return true;
	if (header != NULL && !array_exists())
		return false;

	own = U64FromFullTransactionId(GetTopFullTransactionId());
	if (own == failed_writer)
		return false;
	if (try_in_subtransaction(find_array, NULL) != NULL)
	{
		/* Looking the header up cannot fail, so without one nobody has made an array either. */
		if (header != NULL)
			raise_to(&header->floor, own + 1);
		failed_writer = own;
	}
	return slots != NULL;
}

static bool
is_known_to_have_ended(uint64 xid, uint64 own)
{
	Snapshot snapshot = ActiveSnapshotSet() ? GetActiveSnapshot() : NULL;

	if (snapshot == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC)
		return false;
	return stamps_is_finished(&(StampView){snapshot, stamps_widen(snapshot->xmin, own)}, xid);
}

/* Stamps a slot for the current transaction, after stamps_begin_writing().  Cannot fail. */
void
stamps_write(uint32 slot)
{
	StampSlot *target = &slots[slot];
	uint64 own = U64FromFullTransactionId(GetTopFullTransactionId());
	uint64 last = pg_atomic_read_u64(&target->last);

	while (last != own)
	{
		if (!is_known_to_have_ended(last, own))
			raise_to(&target->horizon, last);
		if (pg_atomic_compare_exchange_u64(&target->last, &last, own))
			break;
	}
}

/* A result is good only under the floor that it was stored with, and for snapshots above that. */
uint64
stamps_floor(void)
{
	return pg_atomic_read_u64(&header->floor);
}

/* The view of an MVCC snapshot, which must outlast it. */
StampView
stamps_view_of(Snapshot snapshot)
{
	uint64 next = U64FromFullTransactionId(ReadNextFullTransactionId());

	return (StampView){snapshot, stamps_widen(snapshot->xmin, next)};
}

/* Whether the transaction or subtransaction had ended when the snapshot was taken. */
bool
stamps_is_finished(const StampView *view, uint64 xid)
{
	/* A snapshot does not list the transaction that took it. */
	return xid < view->xmin || (!XidInMVCCSnapshot((TransactionId) xid, view->snapshot) &&
								!TransactionIdIsCurrentTransactionId((TransactionId) xid));
}

/* Starts to fetch a slot into the processor's cache, for stamps_read(). */
void
stamps_prefetch(uint32 slot)
{
	prefetch(&slots[slot], false);
}

/*
 * Gives a slot's last stamp.  Returns whether the slot is settled: whether all transactions that
 * have ever stamped it are finished in the snapshot.
 */
bool
stamps_read(const StampView *view, uint32 slot, uint64 *last)
{
	Assert(slot < SLOTS);

	/* No barrier is needed: a writer that the snapshot sees as finished has raised the horizon. */
	*last = pg_atomic_read_u64(&slots[slot].last);
	return pg_atomic_read_u64(&slots[slot].horizon) < view->xmin && stamps_is_finished(view, *last);
}
