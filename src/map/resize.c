/*
 * resize.c
 *		Brings a map's shared memory in line with its committed definition.
 *
 * The first backend to use a map after an ALTER makes a second segment, the target, and copies the
 * items over in small steps.  The old segment stays the map until the very end; writers repeat
 * each change in the target once copying of their shard has begun.  So a move can be given up at
 * any point by dropping the target, and if the mover is cancelled, the next caller goes on from
 * where it stopped.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "map/build.h"
#include "map/contain.h"
#include "map/guard.h"
#include "map/locks.h"
#include "map/move.h"
#include "map/reclaim.h"
#include "map/resize.h"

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
	declined = map->entry->declined_xmin == map->definition.options_xmin &&
			   map->entry->declined_at >= PgReloadTime;
	registry_unlock();
	return declined;
}

static bool
needs_move(const Map *map)
{
	return map->segment != NULL &&
		   (map->target != NULL || (!suits(map, map->segment) && !was_declined(map)));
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
	map->entry->declined_xmin = map->definition.options_xmin;
	map->entry->declined_at = until;
	registry_unlock();

	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("map \"%s\" keeps its old size, shards and partitioner", map_name(map)),
			errdetail_internal("%s", reason),
			errhint("%s  Then set an option again%s.", hint,
					reload_may_help ? ", or reload the settings" : ""));
}

static void
divert_shards(const Store *store, uint32 to)
{
	for (uint32 shard = 0; shard < store->shape.shards; shard++)
	{
		ShardLock *lock = guard_lock(store, shard, LW_EXCLUSIVE);

		if (to == SHARD_FROZEN || lock->diverted == SHARD_FROZEN)
			shard_freeze(store, shard, to == SHARD_FROZEN);
		lock->diverted = to;
		LWLockRelease(&lock->lock);
	}
}

static void
drop_target(Map *map)
{
	dsm_handle pinned;

	divert_shards(&map->store, 0);
	registry_lock(LW_EXCLUSIVE);
	pinned = registry_retire(&map->entry->target);
	registry_unlock();
	registry_unpin(pinned);
}

/* Makes the target the map's segment, unless a last write has not found room in it. */
static bool
switch_over(Map *map)
{
	Entry *entry = map->entry;
	dsm_handle pinned = DSM_HANDLE_INVALID;
	bool whole;

	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock, true);
	registry_lock(LW_EXCLUSIVE);
	divert_shards(&map->store, SHARD_FROZEN);
	whole = !move_has_failed(map);
	if (whole)
	{
		move_carry_over(map);
		pinned = registry_retire(&entry->segment);
		entry->segment = entry->target;
		entry->target = NO_SLOT;
	}
	else
		divert_shards(&map->store, 0);
	registry_unlock();
	registry_unpin(pinned);
	map_lock_release(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock);
	return whole;
}

static void
build_target(void *map)
{
	(void) build_segment(map);
}

/* Does the next part of a move.  The caller holds the builder lock and a lock on the relation. */
static void
advance_move(Map *map)
{
	if (map->target == NULL)
	{
		ErrorData *error = contain_errors(build_target, map);

		if (error != NULL)
			decline(map,
					psprintf("The old and the new segment must both fit: %s.%s%s", error->message,
							 error->detail != NULL ? "  " : "",
							 error->detail != NULL ? error->detail : ""),
					error->hint != NULL ? error->hint : "Make room for both.", true);
	}
	else if (suits(map, map->segment) || !suits(map, map->target))
		drop_target(map);
	else
	{
		move_items(map);
		if (move_has_failed(map) || !switch_over(map))
		{
			drop_target(map);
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

/*
 * Frees the segments of the map's other formats, and resizes it if its options say so.  Returns
 * whether nothing is left to do.
 */
bool
resize_settle(Map *map)
{
	bool settled = true;

	if (!map->has_other_format && !needs_move(map))
		return true;

	/* With this lock the definition is the latest, and stays so. */
	if (!ConditionalLockRelationOid(map->relation, AccessShareLock))
		return false;
	map_refresh(map);

	if (map->has_other_format)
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
