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
#include "results/stamps.h"
#include "shmem/dsm_space.h"
#include "shmem/huge_pages.h"
#include "shmem/settings.h"
#include "store/compiler.h"

#define SEGMENT_BYTES ((Size) 8 << 20)

/*
 * Tables have stamps apart, which no change of rows can hit by chance.  They are found by OID, so
 * that tables which were made within this many OIDs of each other never share one.
 */
#define TABLES 16381
#define ROW_STAMPS 420000
#define STAMPS (2 * TABLES + ROW_STAMPS)

/* Raise this with any change to the array, or to how tags are computed. */
#define STAMPS_LAYOUT 2

typedef struct Stamp
{
	pg_atomic_uint64 last;    /* the transaction that set it most recently */
	pg_atomic_uint64 horizon; /* the highest that may have been running when it was overwritten */
} Stamp;

/* The columns of a table that results have read.  An UPDATE of others sets no stamp. */
typedef struct ReadColumns
{
	pg_atomic_uint64 wanted[COLUMN_MASK_WORDS]; /* writers go by these */
	pg_atomic_uint64 ready[COLUMN_MASK_WORDS];  /* the floor allows for these */
	pg_atomic_uint64 passed;                    /* the highest transaction that set none */
	pg_atomic_uint64 floor;                     /* above all that passed over a ready column */
} ReadColumns;

typedef struct StampArray
{
	Stamp stamps[STAMPS];
	ReadColumns columns[TABLES];
	ResultBoards boards;
} StampArray;

StaticAssertDecl(sizeof(StampArray) <= SEGMENT_BYTES, "the stamps must fit their segment");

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
static StampArray *array;
static View aligned; /* where "array" points, if the system allows */
static bool may_read;

/* The last transaction of this backend that failed to get at the array. */
static uint64 failed_writer;

static inline uint32
table_number(Oid table)
{
	return (table + MyDatabaseId * 7919) % TABLES;
}

/* The stamp that every change to a table sets. */
uint32
stamp_of_table(Oid table)
{
	return 2 * table_number(table);
}

/* The stamp that a transaction sets instead of those of rows, once it has changed very many. */
uint32
stamp_of_all_rows(Oid table)
{
	return 2 * table_number(table) + 1;
}

/* The stamp for changes to rows that have certain values. */
uint32
stamp_of_rows(uint64 tag)
{
	return 2 * TABLES + (uint32) (tag % ROW_STAMPS);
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
	array = NULL;
	may_read = false;
	view_remove(aligned);
	aligned = (View){0};
}

/* Stamps are touched at random, so without huge pages most stamps would miss the TLB. */
static void
keep_array(dsm_segment *segment)
{
	on_dsm_detach(segment, forget_array, 0);
	dsm_pin_mapping(segment);
	aligned = view_create(segment);
	array = aligned.address != NULL ? (void *) aligned.address : dsm_segment_address(segment);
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
	if (array != NULL || !array_exists())
		return;
	segment = dsm_attach(pg_atomic_read_u32(&header->handle));
	if (segment == NULL)
		elog(ERROR, "could not attach to the stamps of cached results");
	keep_array(segment);
}

static void
init_words(pg_atomic_uint64 *words, Size bytes)
{
	for (Size i = 0; i < bytes / sizeof(pg_atomic_uint64); i++)
		pg_atomic_init_u64(&words[i], 0);
}

static void
create_array(void)
{
	SegmentSlot *record;
	dsm_segment *segment =
		build_server_segment(SEGMENT_BYTES, "the stamps of cached results", &record);
	StampArray *fresh = dsm_segment_address(segment);

	for (int i = 0; i < STAMPS; i++)
		init_words(&fresh->stamps[i].last, sizeof(Stamp));
	for (int i = 0; i < TABLES; i++)
		init_words(fresh->columns[i].wanted, sizeof(ReadColumns));
	init_words(fresh->boards.delivered, sizeof(fresh->boards.delivered));
	init_words(fresh->boards.flights, sizeof(fresh->boards.flights));
	for (int i = 0; i < SEEN_STATEMENTS; i++)
		pg_atomic_init_u32(&fresh->boards.seen[i], 0);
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
	if (array == NULL)
	{
		space_lock();
		find_array(NULL);
		if (array == NULL)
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
 * Returns whether the current transaction, which has just changed a row, is to set stamps for it.
 * If there is an array that it cannot map, this voids all results instead.  Only a cancel makes it
 * fail.
 */
bool
stamps_begin_writing(void)
{
	uint64 own;

	if (likely(array != NULL))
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
	return array != NULL;
}

static bool
is_known_to_have_ended(uint64 xid, uint64 own)
{
	Snapshot snapshot = ActiveSnapshotSet() ? GetActiveSnapshot() : NULL;

	if (snapshot == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC)
		return false;
	return stamps_is_finished(&(StampView){snapshot, stamps_widen(snapshot->xmin, own)}, xid);
}

/* Sets a stamp for the current transaction, after stamps_begin_writing().  False if it had already.
 */
bool
stamps_write(uint32 stamp)
{
	Stamp *target = &array->stamps[stamp];
	uint64 own = U64FromFullTransactionId(GetTopFullTransactionId());
	uint64 last = pg_atomic_read_u64(&target->last);

	while (last != own)
	{
		if (!is_known_to_have_ended(last, own))
			raise_to(&target->horizon, last);
		if (pg_atomic_compare_exchange_u64(&target->last, &last, own))
			return true;
	}
	return false;
}

/* The columns whose change a writer must stamp, after stamps_begin_writing(). */
ColumnMask
stamps_read_columns(Oid table)
{
	ReadColumns *columns = &array->columns[table_number(table)];
	ColumnMask mask;

	for (int i = 0; i < COLUMN_MASK_WORDS; i++)
		mask.words[i] = pg_atomic_read_u64(&columns->wanted[i]);
	return mask;
}

/*
 * Declares that the current transaction sets no stamp for an UPDATE, which changed none of these
 * columns.  Returns false if it must after all, because more are read by now.
 */
bool
stamps_pass_over(Oid table, const ColumnMask *judged_by)
{
	ColumnMask now;

	raise_to(&array->columns[table_number(table)].passed,
			 U64FromFullTransactionId(GetTopFullTransactionId()));

	/* Either this sees a reader's new column, or that reader sees this transaction. */
	pg_memory_barrier();
	now = stamps_read_columns(table);
	return memcmp(&now, judged_by, sizeof(now)) == 0;
}

/*
 * Has writers stamp changes to these columns from now on.  Returns the least xmin of a snapshot
 * that sees all earlier changes to them.
 */
uint64
stamps_want_columns(Oid table, const ColumnMask *mask)
{
	ReadColumns *columns = &array->columns[table_number(table)];

	for (int i = 0; i < COLUMN_MASK_WORDS; i++)
	{
		if ((mask->words[i] & ~pg_atomic_read_u64(&columns->ready[i])) == 0)
			continue;
		(void) pg_atomic_fetch_or_u64(&columns->wanted[i], mask->words[i]);
		raise_to(&columns->floor, pg_atomic_read_u64(&columns->passed) + 1);
		(void) pg_atomic_fetch_or_u64(&columns->ready[i], mask->words[i]);
	}
	pg_read_barrier();
	return pg_atomic_read_u64(&columns->floor);
}

ResultBoards *
stamps_boards(void)
{
	Assert(may_read);
	return &array->boards;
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

/* Starts to fetch a stamp into the processor's cache, for stamps_read(). */
void
stamps_prefetch(uint32 stamp)
{
	prefetch(&array->stamps[stamp], false);
}

/*
 * Gives a stamp's last writer.  Returns whether the stamp is settled: whether all transactions that
 * have ever set it are finished in the snapshot.
 */
bool
stamps_read(const StampView *view, uint32 stamp, uint64 *last)
{
	Assert(stamp < STAMPS);

	/* No barrier is needed: a writer that the snapshot sees as finished has raised the horizon. */
	*last = pg_atomic_read_u64(&array->stamps[stamp].last);
	return pg_atomic_read_u64(&array->stamps[stamp].horizon) < view->xmin &&
		   stamps_is_finished(view, *last);
}

/* Whether a stamp is unsettled only because the snapshot's oldest transaction is still open. */
bool
stamps_wait_for_oldest(const StampView *view, uint32 stamp)
{
	uint64 horizon = pg_atomic_read_u64(&array->stamps[stamp].horizon);

	return horizon >= view->xmin && stamps_is_finished(view, horizon) &&
		   stamps_is_finished(view, pg_atomic_read_u64(&array->stamps[stamp].last));
}
