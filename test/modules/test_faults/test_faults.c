/*
 * test_faults.c
 *		Brings a test's server into states that SQL cannot.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "compat.h"
#include "shmem/anchor.h"
#include "shmem/map_locks.h"
#include "shmem/segment.h"
#include "shmem/dsm_space.h"

PG_MODULE_MAGIC;

PG_FUNCTION_INFO_V1(take_dsm_slots);
PG_FUNCTION_INFO_V1(dirty_dsm);
PG_FUNCTION_INFO_V1(take_slack);
PG_FUNCTION_INFO_V1(leave_other_layout);
PG_FUNCTION_INFO_V1(hold_shard);
PG_FUNCTION_INFO_V1(hold_gate);
PG_FUNCTION_INFO_V1(hold_dsm_list);

#define DIRT 0xa5

/* Takes every free slot for a DSM segment until the backend exits, and returns how many. */
Datum
take_dsm_slots(PG_FUNCTION_ARGS)
{
	dsm_segment *segment;
	int count = 0;

	for (; (segment = dsm_create(1, DSM_CREATE_NULL_IF_MAXSEGMENTS)) != NULL; count++)
		dsm_pin_mapping(segment);
	PG_RETURN_INT32(count);
}

/* Fills a segment and frees it.  Returns whether it lay in min_dynamic_shared_memory. */
Datum
dirty_dsm(PG_FUNCTION_ARGS)
{
	dsm_segment *segment = dsm_create(PG_GETARG_INT64(0), 0);
	bool preallocated = space_is_preallocated(dsm_segment_handle(segment));

	memset(dsm_segment_address(segment), DIRT, dsm_segment_map_length(segment));
	dsm_detach(segment);
	PG_RETURN_BOOL(preallocated);
}

/* Takes all that is left of the main shared memory, for good, and returns the bytes. */
Datum
take_slack(PG_FUNCTION_ARGS)
{
	int64 bytes = 0;

	while (ShmemAllocNoError(PG_CACHE_LINE_SIZE) != NULL)
		bytes += PG_CACHE_LINE_SIZE;
	PG_RETURN_INT64(bytes);
}

static void
init_other_anchor(void *memory)
{
	memset(memory, DIRT, ANCHOR_BYTES);
	((Anchor *) memory)->layout = PARTMAP_LAYOUT + 1;
}

/* Acts as a partmap that shares nothing with this one but the place of the layout's number. */
Datum
leave_other_layout(PG_FUNCTION_ARGS)
{
	(void) compat_late_memory(ANCHOR_NAME, ANCHOR_BYTES, init_other_anchor);
	PG_RETURN_VOID();
}

/* Holds a shard's lock until ROLLBACK, which releases all LWLocks. */
Datum
hold_shard(PG_FUNCTION_ARGS)
{
	dsm_handle handle = (dsm_handle) PG_GETARG_INT64(0);
	ResourceOwner owner = CurrentResourceOwner;
	StoreGeometry geometry = {.shards = PG_GETARG_INT32(1)};
	dsm_segment *segment;
	Store store;

	RequireTransactionBlock(true, "hold_shard()");
	CurrentResourceOwner = TopTransactionResourceOwner;
	segment = dsm_attach(handle);
	CurrentResourceOwner = owner;
	if (segment == NULL)
		elog(ERROR, "no segment has the handle %u", handle);

	geometry.bytes = dsm_segment_map_length(segment);
	store_open(&store, dsm_segment_address(segment), &geometry);
	LWLockAcquire(&shard_lock(&store, PG_GETARG_INT32(2))->lock,
				  PG_GETARG_BOOL(3) ? LW_SHARED : LW_EXCLUSIVE);
	PG_RETURN_VOID();
}

/* Holds a map's gate until the end of the transaction. */
Datum
hold_gate(PG_FUNCTION_ARGS)
{
	map_lock_acquire(PG_GETARG_OID(0), MAP_LOCK_GATE, 0, ExclusiveLock, true);
	PG_RETURN_VOID();
}

/* Holds the lock on the server's list of DSM segments until ROLLBACK. */
Datum
hold_dsm_list(PG_FUNCTION_ARGS)
{
	RequireTransactionBlock(true, "hold_dsm_list()");
	LWLockAcquire(DynamicSharedMemoryControlLock, LW_EXCLUSIVE);
	PG_RETURN_VOID();
}
