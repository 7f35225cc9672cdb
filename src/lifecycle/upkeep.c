/*
 * upkeep.c
 *		Decides who resizes a map, and who waits for that.
 *
 * The first call after a change of options finds that a resize is due.  A small map is moved on the
 * spot.  For any other the call starts a background worker, and goes on with the old segment.
 * Three kinds of caller count on the new size, and so wait for it: the connection that ran the
 * ALTER, a reader of the statistics, and a write that needs the new room.  Whenever no worker can
 * be had, or one fails, a caller is the mover after all.
 *
 * A worker resizes one map, and then leaves.  It gives way to DDL on the map and on its database by
 * leaving early.  The next call on the map then starts another, which goes on from there.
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
#include "utils/timestamp.h"

#include "lifecycle/alter.h"
#include "lifecycle/build.h"
#include "lifecycle/reclaim.h"
#include "lifecycle/resize.h"
#include "lifecycle/upkeep.h"
#include "shmem/launch.h"
#include "shmem/map_locks.h"

/*
 * A small map moves in 30 ms or so.  Reckon on 1.5 microseconds for an item, 1 ms for a megabyte
 * that is copied, and 0.1 ms for one that is allocated or freed.
 */
#define SMALL_ITEMS 10000
#define SMALL_USED_BYTES (UINT64CONST(8) << 20)
#define SMALL_SEGMENT_BYTES (UINT64CONST(128) << 20)

/* A worker starts in milliseconds.  One that has not arrived after so long is given up on. */
#define WORKER_ARRIVAL_MS 2000
#define ARRIVAL_POLL_MS 1

/* What a resize worker is told. */
typedef struct ResizeJob
{
	Oid database;
	Oid relation;
	int shared_map; /* its number in the registry */
	TimestampTz launched_at;
} ResizeJob;

typedef struct Contents
{
	uint64 items;
	uint64 used_bytes;
	uint64 evictions;
} Contents;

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

static Contents
measure_contents(const Map *map)
{
	const Store *store = &map->attachment.store;
	Contents contents = {0};

	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
	{
		LWLock *lock = &shard_lock(store, shard)->lock;

		LWLockAcquire(lock, LW_SHARED);
		contents.items += shard_items(store, shard);
		contents.used_bytes += shard_used_bytes(store, shard);
		contents.evictions += shard_counters(store, shard).evictions;
		LWLockRelease(lock);
	}
	return contents;
}

static uint64
wanted_bytes(const Map *map)
{
	return build_plan(map, map->attachment.segment).geometry.bytes;
}

/* Whether the map moves so quickly that a worker is not worth starting. */
static bool
is_small(const Map *map)
{
	Contents contents = measure_contents(map);

	return contents.items <= SMALL_ITEMS && contents.used_bytes <= SMALL_USED_BYTES &&
		   Max(wanted_bytes(map), map->attachment.store.geometry.bytes) <= SMALL_SEGMENT_BYTES;
}

/* When a worker was launched that has not arrived yet, or 0. */
static TimestampTz
worker_launched_at(const Map *map)
{
	TimestampTz launched_at;

	registry_lock(LW_SHARED);
	launched_at = map->attachment.shared->worker_launched_at;
	registry_unlock();
	return launched_at;
}

static bool
is_overdue(TimestampTz launched_at)
{
	return TimestampDifferenceExceeds(launched_at, GetCurrentTimestamp(), WORKER_ARRIVAL_MS);
}

/* Notes that the job's worker holds the builder lock or has given up, or that there is none. */
static void
note_worker_arrived(const ResizeJob *job)
{
	SharedMap *shared = registry_map(job->shared_map);

	registry_lock(LW_EXCLUSIVE);
	if (shared->worker_launched_at == job->launched_at)
		shared->worker_launched_at = 0;
	registry_unlock();
}

/* Notes that the worker has given the resize up, and only the log was told why. */
static void
note_worker_declined(const Map *map)
{
	registry_lock(LW_EXCLUSIVE);
	map->attachment.shared->declined_by_worker = true;
	registry_unlock();
}

/* Returns whether a worker is on its way.  The caller holds the builder lock, so none works. */
static bool
summon_worker(Map *map)
{
	SharedMap *shared = map->attachment.shared;
	ResizeJob job = {MyDatabaseId, map->relation, (int) (shared - registry_map(0)),
					 worker_launched_at(map)};
	WorkerSpec spec = {.type = "partmap resize",
					   .function = "partmap_resize_main",
					   .extra = &job,
					   .extra_size = sizeof(job),
					   .uses_database = true};
	BackgroundWorkerHandle *worker = NULL;

	Assert(map_lock_is_held(map->relation, MAP_LOCK_BUILDER));
	if (job.launched_at != 0 && !is_overdue(job.launched_at))
		return true;
	if (job.launched_at == 0)
	{
		bool spares_items = wanted_bytes(map) > map->attachment.store.geometry.bytes &&
							measure_contents(map).evictions == 0;

		job.launched_at = GetCurrentTimestamp();
		registry_lock(LW_EXCLUSIVE);
		shared->worker_launched_at = job.launched_at;
		shared->spares_items = spares_items;
		registry_unlock();
		worker = launch_worker(&spec);
	}
	if (worker == NULL)
	{
		note_worker_arrived(&job);
		return false;
	}
	pfree(worker);
	return true;
}

/* Finishes the resize in this backend, which holds the builder lock. */
static void
move_here(Map *map)
{
	Assert(map_lock_is_held(map->relation, MAP_LOCK_BUILDER));
	for (map_refresh(map); resize_is_due(map); map_refresh(map))
		(void) resize_step(map);
}

/*
 * Sees to it that a resize is done or being done, without waiting for another process.  The caller
 * holds a lock on the relation.  A worker could not get that lock if this transaction has run DDL.
 */
static void
begin_resize(Map *map)
{
	if (!map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, false))
		return;
	map_refresh(map);
	if (resize_is_due(map) &&
		(is_small(map) || definition_may_be_uncommitted(map->relation) || !summon_worker(map)))
		move_here(map);
	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
}

/* The wait is for work that the caller would otherwise do, so lock_timeout does not apply. */
static void
wait_for_builder_lock(const Map *map)
{
	int level = NewGUCNestLevel();

	(void) set_config_option("lock_timeout", "0", PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true,
							 0, false);
	map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, true);
	AtEOXact_GUC(true, level);
}

/*
 * Makes a resize due again that a worker has given up, so that this backend tries it and its client
 * gets the WARNING.
 */
static void
reopen_declined(const Map *map)
{
	SharedMap *shared = map->attachment.shared;

	registry_lock(LW_EXCLUSIVE);
	if (shared->declined_by_worker)
		shared->declined_xmin = InvalidTransactionId;
	shared->declined_by_worker = false;
	registry_unlock();
}

/* Waits for the mover, and does whatever it has left.  The caller holds a lock on the relation. */
static void
finish_resize(Map *map)
{
	TimestampTz launched_at;

	while ((launched_at = worker_launched_at(map)) != 0 && !is_overdue(launched_at))
		nap(ARRIVAL_POLL_MS);
	wait_for_builder_lock(map);
	reopen_declined(map);
	move_here(map);
	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
}

/*
 * While a map that has never evicted is growing, it acts as if it did not evict.  A write that
 * would push an item out then finds it full, and waits for the new room.  A map that already evicts
 * is a full cache, whose writers would rather not wait.
 */
static void
set_eviction(Map *map, bool may_spare)
{
	/* A look without the lock: being a moment late costs a few items, or a short wait. */
	bool spares = may_spare && map->attachment.shared->spares_items;

	map->attachment.store.evict = spares ? EVICT_NONE : map->definition.options.evict;
}

/*
 * As map_reopen(), for a call that goes on writing and can wait for room.  A refresh by itself
 * turns eviction back on.
 */
void
upkeep_reopen(Map *map)
{
	map_reopen(map);
	set_eviction(map, resize_is_due(map));
}

/* Returns false if DDL or a parallel query keeps this backend from its part in the resize. */
static bool
take_part_in_resize(Map *map, bool wait)
{
	/*
	 * Parallel queries can start no subtransaction, and share their heavyweight locks.  With the
	 * relation's lock the definition is the latest, and stays so.
	 */
	if (IsInParallelMode() || !ConditionalLockRelationOid(map->relation, AccessShareLock))
		return false;
	if (resize_is_due(map))
		begin_resize(map);
	if (wait && (resize_is_due(map) || map->attachment.shared->declined_by_worker))
		finish_resize(map);
	UnlockRelationOid(map->relation, AccessShareLock);
	return true;
}

/* Frees the segments of the map's other formats.  Returns false if some may be left for later. */
static bool
reclaim_siblings(Map *map)
{
	if (!ConditionalLockRelationOid(map->relation, AccessShareLock))
		return false;
	(void) reclaim(map->relation, NULL);
	map_refresh(map);
	UnlockRelationOid(map->relation, AccessShareLock);
	return !definition_may_be_uncommitted(map->relation);
}

/*
 * Does a map's upkeep, if any is due: frees the segments of its other formats, and has it resized.
 * It never waits for DDL, and leaves what it cannot do to a later call.  The handle is current
 * before and after.
 */
void
upkeep_run(Map *map)
{
	bool altered_here;
	bool settled;

	if (map->settled_at == PgReloadTime)
		return;
	settled = !map->attachment.has_siblings || reclaim_siblings(map);

	altered_here = alter_ran_here(map->relation);
	if ((altered_here || resize_is_due(map)) && !take_part_in_resize(map, altered_here))
		settled = false;
	else if (altered_here && !definition_may_be_uncommitted(map->relation))
		alter_forget(map->relation);

	set_eviction(map, resize_is_due(map));
	map->settled_at = settled && !resize_is_due(map) ? PgReloadTime : 0;
}

/*
 * Waits for the end of a resize, if one is due, for a caller that needs the map's new size.
 * Returns whether a write that found no room might find some now.  The handle is refreshed, and
 * may come back with another format.
 */
bool
upkeep_await_resize(Map *map)
{
	uint64 segment_id = map->attachment.segment_id;
	Eviction was_evicting = map->attachment.store.evict;

	if (segment_id == 0)
		return false;
	map_synchronize(map);
	if (resize_is_due(map) || map->attachment.shared->declined_by_worker)
		(void) take_part_in_resize(map, true);
	set_eviction(map, false);
	return map->attachment.segment_id != segment_id || map->attachment.store.evict != was_evicting;
}

/*
 * Has a worker do the resize, if one is due, for a process that must neither wait nor move items.
 * Returns false if it is due and no worker can be had.  The handle is current.
 */
bool
upkeep_request_resize(Map *map)
{
	bool summoned;

	if (!resize_is_due(map) ||
		!map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, false))
		return true;
	summoned = summon_worker(map);
	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
	return summoned;
}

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

/* Maps a view of the segment, in place of that of any earlier one. */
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
resize_in_worker(const ResizeJob *job, OldSegment *old)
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
			note_worker_declined(map);

		/* So that the worker holds back no VACUUM. */
		InvalidateCatalogSnapshot();
		UnlockRelationOid(job->relation, AccessShareLock);
		map = enter_map(job->relation);
	}
	attachment_release_all();
	if (map != NULL)
		UnlockRelationOid(job->relation, AccessShareLock);
}

/* Whether any connection has yet to let go of the old segment. */
static bool
is_still_mapped(const OldSegment *old)
{
	bool mapped;

	registry_lock(LW_SHARED);
	mapped = old->slot->id == old->id && old->slot->state == SLOT_RETIRED && slot_in_use(old->slot);
	registry_unlock();
	return mapped;
}

/* Waits a little for them, so that the worker is the one to free it. */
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
	note_worker_arrived(&job);
	resize_in_worker(&job, &old);
	map_lock_release(job.relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);

	if (old.view.address != NULL)
		linger(&old);
	CommitTransactionCommand();
}
