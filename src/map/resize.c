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

/* A resize that failed is not tried again until the options are set or the settings reloaded. */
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

static void
decline(Map *map, const char *reason, const char *hint)
{
	TimestampTz now = GetCurrentTimestamp();

	registry_lock(LW_EXCLUSIVE);
	map->entry->declined_xmin = map->definition.options_xmin;
	map->entry->declined_at = Max(now, PgReloadTime);
	registry_unlock();

	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("map \"%s\" keeps its old size, shards and partitioner", map_name(map)),
			errdetail_internal("%s", reason),
			errhint("%s  Then set an option again, or reload the settings.", hint));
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

static bool
lost_item(const Map *map)
{
	return pg_atomic_read_u32(&map->target->slot->lost_item) != 0;
}

static void
copy_key(void *map, const StoreKey *key)
{
	guard_copy_to_target(map, key, false);
}

static void
copy_items(Map *map)
{
	Entry *entry = map->entry;

	while (entry->move_shard < map->store.shape.shards && !lost_item(map))
	{
		ShardLock *lock;

		CHECK_FOR_INTERRUPTS();
		lock = guard_lock(&map->store, entry->move_shard, LW_EXCLUSIVE);
		lock->diverted = segment_tag(map->target);
		entry->move_position =
			shard_scan(&map->store, entry->move_shard, entry->move_position, copy_key, map);
		LWLockRelease(&lock->lock);

		if (entry->move_position == SCAN_END)
		{
			entry->move_shard++;
			entry->move_position = 0;
		}
	}
}

/* The old segment is frozen, and nobody can reach the target until the registry is unlocked. */
static void
carry_over(Map *map)
{
	Entry *entry = map->entry;
	uint64 last_version = 0;

	for (uint32 shard = 0; shard < map->store.shape.shards; shard++)
	{
		shard_counters_add(&entry->carried, shard_counters(&map->store, shard));
		entry->carried_lock_waits += pg_atomic_read_u64(&shard_lock(&map->store, shard)->waits);
		last_version = Max(last_version, shard_last_version(&map->store, shard));
	}
	for (uint32 shard = 0; shard < map->target_store.shape.shards; shard++)
		shard_raise_version(&map->target_store, shard, last_version);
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
	whole = !lost_item(map);
	if (whole)
	{
		carry_over(map);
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
					error->hint != NULL ? error->hint : "Make room for both.");
	}
	else if (suits(map, map->segment) || !suits(map, map->target))
		drop_target(map);
	else
	{
		copy_items(map);
		if (lost_item(map) || !switch_over(map))
		{
			drop_target(map);
			decline(map, "Its items do not all fit under the new options, and eviction is off.",
					"Delete items, or choose a larger size.");
		}
	}
}

/* Returns false if another backend is at it, or this one cannot be just now. */
static bool
move(Map *map)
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
	if (needs_move(map) && !move(map))
		settled = false;

	UnlockRelationOid(map->relation, AccessShareLock);
	return settled;
}
