/*
 * build.c
 *		Makes the segments of maps, within the server's limits.
 */
#include "postgres.h"

#include "storage/ipc.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "lifecycle/build.h"
#include "lifecycle/reclaim.h"
#include "save/saver.h"
#include "shmem/anchor.h"
#include "shmem/dsm_space.h"
#include "shmem/map_locks.h"
#include "shmem/launch.h"
#include "shmem/settings.h"

/* How often a process looks whether another of its parallel query has made the segment. */
#define PEER_POLL_MS 2

/* A map of the default size takes at most this part of the free space: a quarter. */
#define DEFAULT_SHARE_DIVISOR 4

/* What the server's segments take, and a slot for another, or NO_SLOT. */
typedef struct Usage
{
	uint64 bytes;
	uint64 retired_bytes;
	uint64 preallocated_bytes;
	int free_slot;
} Usage;

/* The shards for a segment of this size: see build_keep_shards(). */
static uint32
shard_count(const Map *map, uint64 bytes)
{
	const StoreGeometry *kept = &map->attachment.kept_shards;

	if (map->definition.options.shards == 0 && kept->bytes == bytes)
		return kept->shards;
	return options_shard_count(&map->definition.options, bytes);
}

/* Has a map without the option "shards" keep those of this geometry, while it has that size. */
void
build_keep_shards(Map *map, const StoreGeometry *geometry)
{
	registry_lock(LW_EXCLUSIVE);
	map->attachment.shared->kept_shards = *geometry;
	registry_note_change();
	registry_unlock();
}

/*
 * Whether a change of geometry must lose no item, whatever the option "evict" says.  That is so if
 * the map grows, unless its owner has asked for smaller shards.
 */
bool
build_keeps_all(const Map *map, const StoreGeometry *from, const StoreGeometry *to)
{
	return to->bytes > from->bytes && (map->definition.options.shards == 0 ||
									   to->bytes / to->shards >= from->bytes / from->shards);
}

/*
 * The segment that the map's options call for.  The plan has no secret yet, and takes no account of
 * the free space.  "existing" is the segment to compare it with, or NULL.
 *
 * Backends read a changed partmap.default_size at different moments.  So that they do not resize
 * back and forth, an existing segment's size stands unless this backend has read the settings
 * since its maker did.
 */
SegmentPlan
build_plan(const Map *map, const Segment *existing)
{
	const MapOptions *options = &map->definition.options;
	SegmentPlan plan = {.geometry.bytes = options->size, .reloaded_at = settings_read_at()};

	if (options->size == 0)
	{
		plan.geometry.bytes = plan.default_size = settings_default_size();
		if (existing != NULL && existing->plan.default_size != 0 &&
			(existing->plan.default_size == plan.default_size ||
			 existing->plan.reloaded_at >= plan.reloaded_at))
			plan = existing->plan;
	}
	plan.geometry.shards = shard_count(map, plan.geometry.bytes);
	plan.geometry.partitioner = options->partitioner;
	return plan;
}

/* Gives the map's store, or else one with no memory that has the geometry and limits to come. */
void
build_preview_store(const Map *map, Store *store)
{
	SegmentPlan plan;

	if (map->attachment.segment_id != 0)
	{
		*store = map->attachment.store;
		return;
	}
	plan = build_plan(map, NULL);
	store_open(store, NULL, &plan.geometry);
}

static Usage
add_up_usage(void)
{
	Usage usage = {.free_slot = NO_SLOT};

	Assert(registry_is_locked(LW_SHARED));
	for (int i = registry->slot_count - 1; i >= 0; i--)
	{
		SegmentSlot *slot = registry_slot(i);

		if (!slot_in_use(slot))
		{
			usage.free_slot = i;
			continue;
		}
		usage.bytes += slot->plan.geometry.bytes;
		if (slot->state == SLOT_RETIRED)
			usage.retired_bytes += slot->plan.geometry.bytes;
		if (space_is_preallocated(slot->handle))
			usage.preallocated_bytes += slot->plan.geometry.bytes;
	}
	return usage;
}

/* Nobody chose the default size for this machine, so it yields to the space that there is. */
static void
fit_default_size(const Map *map, SegmentPlan *plan)
{
	uint64 share = space_free() / DEFAULT_SHARE_DIVISOR / MIN_MAP_BYTES * MIN_MAP_BYTES;
	Usage usage;

	registry_lock(LW_SHARED);
	usage = add_up_usage();
	registry_unlock();

	share =
		Max(share, map->attachment.segment != NULL ? map->attachment.segment->plan.geometry.bytes
												   : MIN_MAP_BYTES);
	if (plan->geometry.bytes <= share ||
		usage.preallocated_bytes + plan->geometry.bytes <= space_preallocated())
		return;

	ereport(LOG,
			errmsg("map \"%s\" gets %s instead of the default %s", map_name(map),
				   size_pretty(share), size_pretty(plan->geometry.bytes)),
			errdetail("A map without a \"size\" option takes at most a quarter of the free space "
					  "for dynamic shared memory."));
	plan->geometry.bytes = share;
	plan->geometry.shards = shard_count(map, share);
}

static bool
has_room(const Usage *usage, uint64 bytes)
{
	return usage->free_slot != NO_SLOT && usage->bytes + bytes <= settings_max_memory();
}

/* Raises the error for a segment that has_room() has turned down. */
static __attribute__((noreturn)) void
refuse(const Map *map, const SegmentPlan *plan, const Usage *usage)
{
	if (usage->free_slot == NO_SLOT)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("no segment is left for map \"%s\"", map_name(map)),
				errdetail("This server allows %d maps with items.", registry->slot_count),
				errhint("Drop maps, or raise max_connections, which that number follows."));
	ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("map \"%s\" does not fit in partmap.max_memory", map_name(map)),
			errdetail("It needs %s, and the limit for all maps is %s.",
					  size_pretty(plan->geometry.bytes), size_pretty(settings_max_memory())),
			errhint("Raise partmap.max_memory, or drop or shrink maps: pm_memory lists them.%s",
					usage->retired_bytes > 0
						? "  Idle connections still hold memory of dropped or resized maps."
						: ""));
}

/* Takes the free slot for a segment that is yet to be made. */
static SegmentSlot *
claim_slot(const Usage *usage, Oid database, Oid relation, SegmentPlan plan)
{
	SegmentSlot *slot = registry_slot(usage->free_slot);

	Assert(registry_is_locked(LW_EXCLUSIVE));
	slot->id = ++registry->last_id;
	slot->state = SLOT_BUILDING;
	slot->handle = DSM_HANDLE_INVALID;
	slot->database = database;
	slot->relation = relation;
	slot->plan = plan;
	slot->collapse = COLLAPSE_UNASKED;
	slot->huge_page_bytes = 0;
	pg_atomic_write_u32(&slot->refused, 0);
	pg_atomic_write_u32(&slot->risks_lasting, 0);
	return slot;
}

/* Reserves a slot as the successor.  NULL if the shared map is no longer as the handle saw it. */
static SegmentSlot *
reserve_slot(Map *map, const SegmentPlan *plan, Usage *usage)
{
	SharedMap *shared = map->attachment.shared;
	SegmentSlot *slot = NULL;
	bool unchanged;

	registry_lock(LW_EXCLUSIVE);
	*usage = add_up_usage();
	unchanged = shared->id == map->attachment.shared_id && shared->successor == NO_SLOT &&
				(shared->segment == NO_SLOT) == (map->attachment.segment == NULL);
	if (unchanged && has_room(usage, plan->geometry.bytes))
	{
		slot = claim_slot(usage, shared->identity.database, shared->identity.relation, *plan);
		shared->successor = usage->free_slot;
	}
	registry_unlock();

	if (unchanged && slot == NULL)
		refuse(map, plan, usage);
	return slot;
}

/*
 * Gives up the slot that reserve_slot() took, unless it is published.  The argument is the shared
 * map.
 */
static void
cancel_reservation(int code, Datum arg)
{
	SharedMap *shared = (SharedMap *) DatumGetPointer(arg);

	registry_lock(LW_EXCLUSIVE);
	if (shared->successor != NO_SLOT && registry_slot(shared->successor)->state == SLOT_BUILDING)
		(void) registry_retire(&shared->successor);
	registry_unlock();
}

/*
 * A cancel has to wait for the end of this, as it did for the allocation.  Otherwise a
 * statement_timeout shorter than the two would undo every attempt, and fail every call.
 */
static void
format_segment(const Segment *segment)
{
	/* Microseconds run far ahead of the versions that the segment's predecessor gave out. */
	uint64 first_version = Max(GetCurrentTimestamp(), 0);
	Store store;

	segment_open_store(segment, &store);
	for (uint32 shard = 0; shard < store.geometry.shards; shard++)
	{
		shard_format(&store, shard, first_version);
		LWLockInitialize(&shard_lock(&store, shard)->lock, anchor_get()->shard_tranche);
		pg_atomic_init_u64(&shard_lock(&store, shard)->waits, 0);
	}
}

/* From here on the segment outlives this backend. */
static void
publish(SharedMap *shared, const Segment *segment)
{
	dsm_pin_segment(segment->mapping);
	dsm_pin_mapping(segment->mapping);

	registry_lock(LW_EXCLUSIVE);
	segment->slot->handle = dsm_segment_handle(segment->mapping);
	segment->slot->state = SLOT_LIVE;
	shared->move_shard = 0;
	shared->move_position = 0;
	if (shared->segment == NO_SLOT)
	{
		shared->segment = shared->successor;
		shared->successor = NO_SLOT;
	}
	registry_note_change();
	registry_unlock();
}

/* Allocates, formats, fills and publishes a reserved segment.  False if the content gave up. */
static bool
fill_slot(Map *map, SegmentSlot *slot, uint64 preallocated_in_use, const SegmentContent *content)
{
	const char *purpose = psprintf("map \"%s\"", map_name(map));
	SharedMap *shared = map->attachment.shared;

	Segment *segment =
		segment_adopt(slot, space_create(slot->plan.geometry.bytes, preallocated_in_use, purpose));

	format_segment(segment);
	if (content != NULL && !content->fill(content->arg, segment))
	{
		dsm_detach(segment->mapping);
		cancel_reservation(0, PointerGetDatum(shared));
		return false;
	}
	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock, true);
	publish(shared, segment);
	map_lock_release(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock);
	return true;
}

/*
 * Gives a map its first segment, or else a successor to move to.  The caller holds the builder lock
 * and a lock on the relation, and refreshes the handle afterwards.  False if it must try again.
 * Raises an error if partmap.max_memory or the system has no room.
 */
bool
build_segment(Map *map)
{
	return build_segment_with(map, NULL);
}

/* As build_segment(), with any content that a first segment is to have.  False if that gave up. */
bool
build_segment_with(Map *map, const SegmentContent *content)
{
	SegmentPlan plan = build_plan(map, map->attachment.segment);
	Usage usage;
	SegmentSlot *slot;
	bool built;

	Assert(map_lock_is_held(map->relation, MAP_LOCK_BUILDER));
	(void) reclaim(InvalidOid, map->attachment.shared);
	if (content != NULL && content->keep_geometry)
		plan = (SegmentPlan){.geometry = content->geometry};
	else if (plan.default_size != 0)
		fit_default_size(map, &plan);

	plan.huge_pages = settings_huge_pages();
	plan.keeps_all = map->attachment.segment != NULL &&
					 build_keeps_all(map, &map->attachment.segment->plan.geometry, &plan.geometry);

	/* So that a key keeps its shard unless the options call for another. */
	if (content != NULL)
		plan.geometry.secret = content->geometry.secret;
	else if (map->attachment.segment != NULL)
		plan.geometry.secret = map->attachment.segment->plan.geometry.secret;
	else if (!pg_strong_random(&plan.geometry.secret, sizeof(plan.geometry.secret)))
		elog(ERROR, "could not generate a random secret");

	slot = reserve_slot(map, &plan, &usage);
	if (slot == NULL)
		return false;

	PG_ENSURE_ERROR_CLEANUP(cancel_reservation, PointerGetDatum(map->attachment.shared));
	{
		built = fill_slot(map, slot, usage.preallocated_bytes, content);
	}
	PG_END_ENSURE_ERROR_CLEANUP(cancel_reservation, PointerGetDatum(map->attachment.shared));
	return built;
}

/* Waits a moment.  The builder lock does not keep out the other processes of a parallel query. */
void
build_await_peer(void)
{
	nap(PEER_POLL_MS);
}

/*
 * Makes sure that a map has a segment, in the middle of a call.  It waits for DDL on the map, and
 * raises the errors of build_segment() and map_reopen().  The handle is current afterwards.
 * For a map that may have a saved file, call restore_or_build().
 */
void
build_first_segment(Map *map)
{
	LockRelationOid(map->relation, AccessShareLock);
	map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, true);

	for (map_reopen(map); map->attachment.segment == NULL; map_reopen(map))
	{
		if (map->definition.options.save)
			saver_enlist(map->attachment.shared, map->attachment.shared_id);
		if (!build_segment(map))
			build_await_peer();
	}

	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
	UnlockRelationOid(map->relation, AccessShareLock);
}

/* Takes the registry lock exclusively, and keeps it unless it raises an error for lack of room. */
static Usage
lock_room_for(Size bytes, const char *purpose)
{
	Usage usage;

	registry_lock(LW_EXCLUSIVE);
	usage = add_up_usage();
	if (has_room(&usage, bytes))
		return usage;
	registry_unlock();
	ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("there is no room in partmap.max_memory for %s", purpose),
			errdetail("That needs %s and one segment, and the limit is %s.", size_pretty(bytes),
					  size_pretty(settings_max_memory())),
			errhint("Raise partmap.max_memory, or drop or shrink maps: pm_memory lists them."));
}

/* Makes a segment that belongs to no map, and leaves its slot to be published. */
static dsm_segment *
create_for_server(SegmentPlan plan, const char *purpose, SegmentSlot **made)
{
	dsm_segment *segment;
	Usage usage;

	registry_attach(true);
	usage = lock_room_for(plan.geometry.bytes, purpose);
	registry_unlock();
	segment = space_create(plan.geometry.bytes, usage.preallocated_bytes, purpose);

	/* No slot was reserved, so a map may have taken the room meanwhile. */
	usage = lock_room_for(plan.geometry.bytes, purpose);
	*made = claim_slot(&usage, InvalidOid, InvalidOid, plan);
	registry_unlock();
	return segment;
}

static void
publish_for_server(SegmentSlot *slot, dsm_segment *segment)
{
	dsm_pin_segment(segment);
	registry_lock(LW_EXCLUSIVE);
	slot->state = SLOT_LIVE;
	slot->handle = dsm_segment_handle(segment);
	registry_unlock();
}

/*
 * Makes a segment that belongs to no map, counts against partmap.max_memory, and lasts until the
 * server stops.  Raises an error if there is no room.  The mapping is the resource owner's.
 * "made" gets the segment's slot in the registry.
 */
dsm_segment *
build_server_segment(Size bytes, const char *purpose, SegmentSlot **made)
{
	dsm_segment *segment = create_for_server((SegmentPlan){.geometry.bytes = bytes}, purpose, made);

	publish_for_server(*made, segment);
	return segment;
}

/* The same with an empty store in it, which stays mapped until its slot is retired. */
Segment *
build_server_store(SegmentPlan plan, const char *purpose)
{
	SegmentSlot *slot;
	dsm_segment *mapping = create_for_server(plan, purpose, &slot);
	Segment *segment = segment_adopt(slot, mapping);

	format_segment(segment);
	dsm_pin_mapping(mapping);
	publish_for_server(slot, mapping);
	return segment;
}
