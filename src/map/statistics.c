/*
 * statistics.c
 *		The statistics of maps, and the server's list of segments.
 *
 * A map's counters lie partly in its shards and partly in the registry, and a resize moves them
 * from the one to the other.  So the shards are visited first, and the visit stands only if the map
 * still has that segment.  This needs no definition, and so no lock on the relation.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "lifecycle/build.h"
#include "lifecycle/restore.h"
#include "lifecycle/upkeep.h"
#include "map/statistics.h"

/* Goes through the shards of a segment, which is NULL if the map has none. */
typedef void (*SegmentVisitor)(const Segment *segment, MapStats *stats);

/* The id of the shared map's segment, or 0. */
static uint64
segment_id_of(const SharedMap *shared, uint64 shared_id)
{
	Assert(registry_is_locked(LW_SHARED));
	return shared->id == shared_id && shared->segment != NO_SLOT
			   ? registry_slot(shared->segment)->id
			   : 0;
}

/* Returns with the registry locked in that mode, and the visited segment still the shared map's. */
static void
visit_and_lock(const SharedMap *shared, uint64 shared_id, SegmentVisitor visit, MapStats *stats,
			   LWLockMode mode)
{
	for (;;)
	{
		SegmentSlot *slot = NULL;
		Segment *segment = NULL;
		dsm_handle handle = DSM_HANDLE_INVALID;
		uint64 id;

		CHECK_FOR_INTERRUPTS();
		registry_lock(LW_SHARED);
		id = segment_id_of(shared, shared_id);
		if (id != 0)
		{
			slot = registry_slot(shared->segment);
			handle = slot->handle;
		}
		registry_unlock();

		if (slot != NULL && (segment = segment_attach(slot, id, handle)) == NULL)
			continue;
		visit(segment, stats);

		registry_lock(mode);
		if (segment_id_of(shared, shared_id) == id)
			return;
		registry_unlock();
	}
}

/* Fills in what follows from the geometry, and zeroed counts for each shard. */
static void
describe(const Store *store, MapStats *stats)
{
	stats->shards = store->geometry.shards;
	stats->size_bytes = store->geometry.bytes;
	stats->max_value_bytes = store->max_value;
	stats->by_shard = palloc0(stats->shards * sizeof(ShardStats));
}

/* Takes the locks directly, so that looking does not count as a wait. */
static void
read_shards(const Segment *segment, MapStats *stats)
{
	Store store;

	*stats = (MapStats){0};
	if (segment == NULL)
		return;
	segment_open_store(segment, &store);
	describe(&store, stats);
	for (uint32 shard = 0; shard < stats->shards; shard++)
	{
		ShardLock *lock = shard_lock(&store, shard);
		ShardStats *own = &stats->by_shard[shard];

		LWLockAcquire(&lock->lock, LW_SHARED);
		*own = (ShardStats){.items = shard_items(&store, shard),
							.used_bytes = shard_used_bytes(&store, shard),
							.lock_waits = pg_atomic_read_u64(&lock->waits),
							.counters = shard_counters(&store, shard)};
		LWLockRelease(&lock->lock);

		stats->total.items += own->items;
		stats->total.used_bytes += own->used_bytes;
		stats->total.lock_waits += own->lock_waits;
		shard_counters_add(&stats->total.counters, own->counters);
	}
}

/* The counts of the segment, with those that the shared map keeps outside it. */
static MapStats
read_shared_map(const SharedMap *shared, uint64 shared_id)
{
	MapStats stats;

	visit_and_lock(shared, shared_id, read_shards, &stats, LW_SHARED);
	if (shared->id == shared_id)
	{
		shard_counters_add(&stats.total.counters, shared->carried);
		stats.total.lock_waits += shared->carried_lock_waits;
		stats.reset_at = shared->stats_reset;
		for (int i = 0; i < HIT_STRIPES; i++)
		{
			stats.hits += pg_atomic_read_u64(&registry_stripes(shared)[i].hits);
			stats.misses += pg_atomic_read_u64(&registry_stripes(shared)[i].misses);
			stats.bypasses += pg_atomic_read_u64(&registry_stripes(shared)[i].bypasses);
		}
	}
	registry_unlock();
	return stats;
}

/* For an attachment that has been refreshed.  It needs no transaction, and may raise an error. */
MapStats
stats_of_attachment(Attachment *attachment)
{
	attachment_flush_hits(attachment);
	return read_shared_map(attachment->shared, attachment->shared_id);
}

/* A map without a segment shows the size that it would get. */
MapStats
stats_of_map(Map *map)
{
	MapStats stats = stats_of_attachment(&map->attachment);

	if (stats.shards == 0)
	{
		Store store;

		build_preview_store(map, &store);
		describe(&store, &stats);
	}
	return stats;
}

/* Of a relation's formats, the oldest is the committed one: any other comes from open DDL. */
static MapStats
read_without_definition(Oid relation)
{
	uint64 incarnation = database_incarnation(MyDatabaseId);
	const SharedMap *oldest = NULL;
	uint64 id = PG_UINT64_MAX;

	if (!registry_attach(false))
		return (MapStats){0};
	registry_lock(LW_SHARED);
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		const SharedMap *shared = registry_map(i);

		if (shared_map_is_for(shared, MyDatabaseId, relation) && shared->id < id &&
			shared->identity.incarnation == incarnation)
		{
			oldest = shared;
			id = shared->id;
		}
	}
	registry_unlock();
	return oldest != NULL ? read_shared_map(oldest, id) : (MapStats){0};
}

/* As stats_of_map(), after any resize.  It neither waits for DDL nor minds a faulty definition. */
MapStats
stats_of_relation(Oid relation)
{
	Map *map = NULL;

	if (ConditionalLockRelationOid(relation, AccessShareLock))
	{
		map = map_attach(relation, SILENTLY);
		if (map != NULL)
		{
			restore_settle(map);
			upkeep_run(map);
			(void) upkeep_await_resize(map);
		}
		UnlockRelationOid(relation, AccessShareLock);
	}
	return map != NULL ? stats_of_map(map) : read_without_definition(relation);
}

static void
reset_shards(const Segment *segment, MapStats *unused)
{
	Store store;

	if (segment == NULL)
		return;
	segment_open_store(segment, &store);
	for (uint32 shard = 0; shard < store.geometry.shards; shard++)
	{
		ShardLock *lock = shard_lock(&store, shard);

		LWLockAcquire(&lock->lock, LW_EXCLUSIVE);
		shard_reset_counters(&store, shard);
		pg_atomic_write_u64(&lock->waits, 0);
		LWLockRelease(&lock->lock);
	}
}

/* Zeroes a map's counters, and notes when.  Other backends may yet add earlier hits and misses. */
void
stats_reset(Map *map)
{
	TimestampTz now = GetCurrentTimestamp();

	map->attachment.hits = map->attachment.misses = map->attachment.bypasses = 0;
	visit_and_lock(map->attachment.shared, map->attachment.shared_id, reset_shards, NULL,
				   LW_EXCLUSIVE);
	if (map->attachment.shared->id == map->attachment.shared_id)
	{
		registry_reset_counts(map->attachment.shared);
		map->attachment.shared->stats_reset = now;
	}
	registry_unlock();
}

/* Lists the segments that count against partmap.max_memory, and returns how many there are. */
int
stats_of_segments(SegmentStats **segments)
{
	int count = 0;

	*segments = NULL;
	if (!registry_attach(false))
		return 0;
	attachment_release_retired();

	*segments = palloc(registry->slot_count * sizeof(SegmentStats));
	registry_lock(LW_SHARED);
	for (int i = 0; i < registry->slot_count; i++)
	{
		SegmentSlot *slot = registry_slot(i);

		if (slot_in_use(slot))
			(*segments)[count++] = (SegmentStats){.database = slot->database,
												  .relation = slot->relation,
												  .size_bytes = slot->plan.geometry.bytes,
												  .retired = slot->state == SLOT_RETIRED,
												  .huge_page_bytes = slot->huge_page_bytes};
	}
	registry_unlock();
	return count;
}
