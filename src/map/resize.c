/*
 * resize.c
 *		Brings a map's shared memory in line with its committed definition.
 *
 * The first backend to use a map after an ALTER makes a second segment, the successor, and copies
 *the items over in small steps.  The old segment stays the map until the very end; writers repeat
 * each change in the successor once copying of their shard has begun.  So a move can be given up at
 * any point by dropping the successor, and if the mover is cancelled, the next caller goes on from
 * where it stopped.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "map/build.h"
#include "map/move.h"
#include "map/reclaim.h"
#include "map/resize.h"
#include "map/subtransaction.h"
#include "shmem/map_locks.h"

static bool
suits(const Map *map, const Segment *segment)
{
	StoreShape wanted = build_plan(map, segment).shape;
	const StoreShape *shape = &segment->plan.shape;

	return shape->bytes == wanted.bytes && shape->shards == wanted.shards &&
		   shape->partitioner == wanted.partitioner;
}

/* A resize that failed waits for the options to be set, or for a reload after declined_at. */
static bool
was_declined(const Map *map)
{
	bool declined;

	registry_lock(LW_SHARED);
	declined = map->attachment.shared->declined_xmin == map->definition.options_xmin &&
			   map->attachment.shared->declined_at >= PgReloadTime;
	registry_unlock();
	return declined;
}

static bool
needs_move(const Map *map)
{
	return map->attachment.segment != NULL &&
		   (map->attachment.successor != NULL ||
			(!suits(map, map->attachment.segment) && !was_declined(map)));
}

/*
 * An idle backend reads the settings when it wakes, so one reload can bring a try from each.  That
 * is why only a failure that a reload may cure is tried again after one.
 */
static void
decline(Map *map, const char *reason, const char *hint, bool reload_may_help)
{
	TimestampTz until = reload_may_help ? Max(GetCurrentTimestamp(), PgReloadTime) : DT_NOEND;

	registry_lock(LW_EXCLUSIVE);
	map->attachment.shared->declined_xmin = map->definition.options_xmin;
	map->attachment.shared->declined_at = until;
	registry_unlock();

	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("map \"%s\" keeps its old size, shards and partitioner", map_name(map)),
			errdetail_internal("%s", reason),
			errhint("%s  Then set an option again%s.", hint,
					reload_may_help ? ", or reload the settings" : ""));
}

static void
set_mirroring(const Store *store, uint32 to)
{
	for (uint32 shard = 0; shard < store->shape.shards; shard++)
	{
		ShardLock *lock = shard_lock_acquire(store, shard, LW_EXCLUSIVE);

		if (to == SHARD_FROZEN || lock->mirrored_to == SHARD_FROZEN)
			shard_freeze(store, shard, to == SHARD_FROZEN);
		lock->mirrored_to = to;
		LWLockRelease(&lock->lock);
	}
}

static void
drop_successor(Map *map)
{
	dsm_handle pinned;

	set_mirroring(&map->attachment.store, 0);
	registry_lock(LW_EXCLUSIVE);
	pinned = registry_retire(&map->attachment.shared->successor);
	registry_unlock();
	registry_unpin(pinned);
}

/* Makes the successor the map's segment, unless a last write has not found room in it. */
static bool
switch_over(Map *map)
{
	SharedMap *shared = map->attachment.shared;
	dsm_handle pinned = DSM_HANDLE_INVALID;
	bool whole;

	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock, true);
	registry_lock(LW_EXCLUSIVE);
	set_mirroring(&map->attachment.store, SHARD_FROZEN);
	whole = !move_has_failed(map);
	if (whole)
	{
		move_carry_over(map);
		pinned = registry_retire(&shared->segment);
		shared->segment = shared->successor;
		shared->successor = NO_SLOT;
	}
	else
		set_mirroring(&map->attachment.store, 0);
	registry_unlock();
	registry_unpin(pinned);
	map_lock_release(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock);
	return whole;
}

static void
build_successor(void *map)
{
	(void) build_segment(map);
}

/* Does the next part of a move.  The caller holds the builder lock and a lock on the relation. */
static void
advance_move(Map *map)
{
	if (map->attachment.successor == NULL)
	{
		ErrorData *error = try_in_subtransaction(build_successor, map);

		if (error != NULL)
			decline(map,
					psprintf("The old and the new segment must both fit: %s.%s%s", error->message,
							 error->detail != NULL ? "  " : "",
							 error->detail != NULL ? error->detail : ""),
					error->hint != NULL ? error->hint : "Make room for both.", true);
	}
	else if (suits(map, map->attachment.segment) || !suits(map, map->attachment.successor))
		drop_successor(map);
	else
	{
		move_items(map);
		if (move_has_failed(map) || !switch_over(map))
		{
			drop_successor(map);
			decline(map, "Its items do not all fit under the new options, and eviction is off.",
					"Delete items, or choose a larger size.", map->definition.options.size == 0);
		}
	}
}

/* Returns false if another backend is at it, or this one cannot be just now. */
static bool
try_move(Map *map)
{
	/* Parallel queries can start no subtransaction, and share their heavyweight locks. */
	if (IsInParallelMode() ||
		!map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, false))
		return false;
	for (map_refresh(map); needs_move(map); map_refresh(map))
		advance_move(map);
	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
	return true;
}

/* Returns whether nothing is left to do. */
static bool
try_upkeep(Map *map)
{
	bool settled = true;

	if (!map->attachment.has_siblings && !needs_move(map))
		return true;

	/* With this lock the definition is the latest, and stays so. */
	if (!ConditionalLockRelationOid(map->relation, AccessShareLock))
		return false;
	map_refresh(map);

	if (map->attachment.has_siblings)
	{
		settled = !definition_may_be_uncommitted(map->relation);
		(void) reclaim(map->relation, NULL);
		map_refresh(map);
	}
	if (needs_move(map) && !try_move(map))
		settled = false;

	UnlockRelationOid(map->relation, AccessShareLock);
	return settled;
}

/*
 * Does a map's upkeep, if any is due: frees the segments of its other formats, and resizes it if
 * its options say so.  It waits neither for DDL nor for another backend that is at it, and then
 * leaves the work to a later call.  The handle is current before and after.
 */
void
resize_settle(Map *map)
{
	if (map->settled_at != PgReloadTime)
		map->settled_at = try_upkeep(map) ? PgReloadTime : 0;
}
