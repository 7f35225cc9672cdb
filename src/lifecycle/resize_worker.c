/*
 * resize_worker.c
 *		The background worker that resizes one map, and then leaves.
 *
 * It gives way to DDL on the map and on its database by leaving early.  The next call on the map
 * then starts another, which goes on from there.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"

#include "lifecycle/resize.h"
#include "lifecycle/upkeep.h"
#include "shmem/launch.h"
#include "shmem/map_locks.h"

/* Busy connections let go of the old segment at their next call.  Idle ones are not waited for. */
#define LINGER_POLLS 200
#define LINGER_POLL_USECS 5000

PGDLLEXPORT void partmap_resize_main(Datum argument);

/*
 * The segment that the map had.  Whoever unmaps it last also frees it, which takes a tenth of a
 * second for each gigabyte.  With a view of its own, that is the worker and not a caller.
 */
typedef struct OldSegment
{
	SegmentSlot *slot;
	uint64 id;
	View view;
} OldSegment;

/* DROP DATABASE, and a copy of the database, lock it and then wait for its connections to end. */
static bool
database_is_wanted(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
	if (LockAcquire(&tag, RowExclusiveLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return true;
	LockRelease(&tag, RowExclusiveLock, false);
	return false;
}

/* Locks the relation and returns its handle.  NULL, with no lock, if the worker must leave. */
static Map *
enter_map(Oid relation)
{
	Map *map;

	if (database_is_wanted() || !ConditionalLockRelationOid(relation, AccessShareLock))
		return NULL;
	map = map_attach(relation, SILENTLY);
	if (map == NULL)
		UnlockRelationOid(relation, AccessShareLock);
	return map;
}

static void
keep_old_segment(const Segment *segment, OldSegment *old)
{
	if (segment == NULL || segment->id == old->id)
		return;
	view_remove(old->view);
	*old = (OldSegment){segment->slot, segment->id, view_create(segment->mapping)};
}

/* The caller holds the builder lock.  On return, no segment is mapped but through the view. */
static void
resize(const ResizeJob *job, OldSegment *old)
{
	Map *map = enter_map(job->relation);

	/*
	 * The caller has read the settings later than the postmaster, and perhaps other ones.  A worker
	 * has the postmaster's, so the caller must not ask for one again and again.
	 */
	if (map != NULL && map->attachment.segment != NULL && !resize_is_due(map))
		resize_put_off(map, job->launched_at);

	while (map != NULL && resize_is_due(map))
	{
		keep_old_segment(map->attachment.segment, old);
		if (!resize_step(map))
			upkeep_worker_declined(map);

		/* So that the worker holds back no VACUUM. */
		InvalidateCatalogSnapshot();
		UnlockRelationOid(job->relation, AccessShareLock);
		map = enter_map(job->relation);
	}
	attachment_release_all();
	if (map != NULL)
		UnlockRelationOid(job->relation, AccessShareLock);
}

static bool
is_still_mapped(const OldSegment *old)
{
	bool mapped;

	registry_lock(LW_SHARED);
	mapped = old->slot->id == old->id && old->slot->state == SLOT_RETIRED && slot_in_use(old->slot);
	registry_unlock();
	return mapped;
}

static void
linger(const OldSegment *old)
{
	for (int polls = 0; polls < LINGER_POLLS && is_still_mapped(old) && !database_is_wanted();
		 polls++)
	{
		CHECK_FOR_INTERRUPTS();
		pg_usleep(LINGER_POLL_USECS);
	}
}

/* The worker's main function.  Its ResizeJob is in bgw_extra. */
void
partmap_resize_main(Datum argument)
{
	OldSegment old = {0};
	ResizeJob job;

	memcpy(&job, MyBgworkerEntry->bgw_extra, sizeof(job));
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(job.database, InvalidOid, BGWORKER_BYPASS_ALLOWCONN);
	SetConfigOption("lock_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
	SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
	if (GetConfigOption("transaction_timeout", true, false) != NULL)
		SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);

	StartTransactionCommand();
	pgstat_report_activity(STATE_RUNNING, psprintf("resizing the map with OID %u", job.relation));
	registry_attach(true);
	map_lock_acquire(job.relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, true);
	upkeep_worker_arrived(&job);
	resize(&job, &old);
	map_lock_release(job.relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);

	if (old.view.address != NULL)
		linger(&old);
	CommitTransactionCommand();
}
