/*
 * resize.c
 *		Gives a map a segment of the size, shards and partitioner that its options call for.
 *
 * A mover makes a second segment, the successor, and copies the items over in small steps.  The old
 * segment stays the map until the very end; writers repeat each change in the successor once
 * copying of their shard has begun.  So a move can be given up at any point by dropping the
 * successor, and if the mover is cancelled, another goes on from where it stopped.  upkeep.c
 * decides who the mover is.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "lifecycle/build.h"
#include "lifecycle/move.h"
#include "lifecycle/resize.h"
#include "catalog/xact.h"
#include "shmem/map_locks.h"

/* Whether a segment has the geometry that the map's options call for. */
static bool
suits(const Map *map, const Segment *segment)
{
	StoreGeometry wanted = build_plan(map, segment).geometry;

	return same_geometry(&segment->plan.geometry, &wanted);
}

/* A resize that failed waits for the options to be set, or for a reload after declined_at. */
static bool
was_declined(const Map *map)
{
	const SharedMap *shared = map->attachment.shared;
	bool declined;

	registry_lock(LW_SHARED);
	declined = shared->declined_xmin == map->definition.options_xmin &&
			   shared->declined_at >= PgReloadTime;
	registry_unlock();
	return declined;
}

/* Whether a resize is under way or called for.  The handle is current. */
bool
resize_is_due(const Map *map)
{
	const Attachment *attachment = &map->attachment;

	return attachment->segment != NULL &&
		   (attachment->successor != NULL ||
			(!suits(map, attachment->segment) && !was_declined(map)));
}

/*
 * Keeps backends from trying to resize the map until its options are set, or they read the settings
 * after the given time.  If the same options were put off before, this can only extend that.
 */
void
resize_put_off(Map *map, TimestampTz until)
{
	SharedMap *shared = map->attachment.shared;

	registry_lock(LW_EXCLUSIVE);
	if (shared->declined_xmin == map->definition.options_xmin)
		shared->declined_at = Max(shared->declined_at, until);
	else
	{
		shared->declined_xmin = map->definition.options_xmin;
		shared->declined_at = until;
		shared->declined_by_worker = false;
	}
	shared->spares_items = false;
	registry_note_change();
	registry_unlock();
}

/*
 * An idle backend reads the settings when it wakes, so one reload can bring a try from each.  That
 * is why only a failure that a reload may cure is tried again after one.
 */
static void
decline(Map *map, const char *reason, const char *hint, bool reload_may_help)
{
	resize_put_off(map, reload_may_help ? Max(GetCurrentTimestamp(), PgReloadTime) : DT_NOEND);
	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("map \"%s\" keeps its old size, shards and partitioner", map_name(map)),
			errdetail_internal("%s", reason),
			errhint("%s  Then set an option again%s.", hint,
					reload_may_help ? ", or reload the settings" : ""));
}

static void
drop_successor(Map *map)
{
	dsm_handle pinned;

	segment_stop_mirroring(&map->attachment.store);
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
	bool complete;

	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock, true);
	registry_lock(LW_EXCLUSIVE);
	segment_freeze(&map->attachment.store);
	complete = !move_has_failed(map);
	if (complete)
	{
		move_carry_over(map);
		pinned = registry_retire(&shared->segment);
		shared->segment = shared->successor;
		shared->successor = NO_SLOT;
		shared->spares_items = false;
	}
	else
		segment_stop_mirroring(&map->attachment.store);
	registry_unlock();
	registry_unpin(pinned);
	map_lock_release(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock);
	return complete;
}

static void
build_successor(void *map)
{
	(void) build_segment(map);
}

static bool
try_to_build_successor(Map *map)
{
	ErrorData *error = try_in_subtransaction(build_successor, map);

	if (error != NULL)
		decline(map, error_as_detail("The old and the new segment must both fit", error),
				error->hint != NULL ? error->hint : "Make room for both.", true);
	return error == NULL;
}

/*
 * After the items did not fit in a successor of this plan: has the move tried again with the old
 * number of shards, each of which is then larger than before, or else declines and returns false.
 */
static bool
retry_or_decline(Map *map, const SegmentPlan *failed)
{
	const MapOptions *options = &map->definition.options;
	StoreGeometry next = {.bytes = failed->geometry.bytes,
						  .shards = map->attachment.store.geometry.shards};
	const char *reason = "Its items do not all fit under the new options, and eviction is off.";

	if (failed->keeps_all && options->shards == 0 && next.shards != failed->geometry.shards &&
		next.bytes <= next.shards * STORE_MAX_SHARD_BYTES)
	{
		build_keep_shards(map, &next);
		return true;
	}
	if (options->evict != EVICT_NONE && failed->keeps_all)
		reason =
			"Its items do not all fit under the new options, and a map that grows evicts none.";
	else if (options->evict == EVICT_VOLATILE)
		reason = "Its items without a lifetime do not all fit under the new options.";
	decline(map, reason, "Delete items, or choose a larger size.", options->size == 0);
	return false;
}

/*
 * Does the next part of a resize that is due: makes the successor, moves items for a moment, or
 * switches over.  If the resize must be given up, it says so in a WARNING and returns false.  The
 * caller holds the builder lock and a lock on the relation, and refreshes the handle before each
 * step.
 */
bool
resize_step(Map *map)
{
	if (map->attachment.successor == NULL)
		return try_to_build_successor(map);

	if (suits(map, map->attachment.segment) || !suits(map, map->attachment.successor))
		drop_successor(map);
	else if (move_items(map) && (move_has_failed(map) || !switch_over(map)))
	{
		SegmentPlan failed = map->attachment.successor->plan;

		drop_successor(map);
		return retry_or_decline(map, &failed);
	}
	return true;
}
