/*
 * shards.c
 *		Calls on all the shards of an open map.
 *
 * They hold one lock at a time, for a bounded step, and can be cancelled between steps.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "map/access.h"
#include "map/clock.h"
#include "map/guard.h"
#include "map/shards.h"

/* One walk's state.  "progress" is zeroed at the start of each shard. */
typedef struct Walk
{
	Ticks now;
	uint64 removed;
	ShardStats *stats;
	const char *problem;
	uint32 problem_shard;
	union
	{
		uint32 clear;
		VerifyProgress verify;
	} progress;
} Walk;

/* Runs under the shard's lock, again and again while it returns STORE_AGAIN. */
typedef StoreStatus (*ShardStep)(const Store *store, uint32 shard, Walk *walk);

/* Returns false if the map got another segment before the end. */
static bool
walk_segment(Map *map, LWLockMode mode, ShardStep step, Walk *walk)
{
	uint64 segment_id = map->segment_id;

	for (uint32 shard = 0; segment_id != 0 && shard < map->store.shape.shards; shard++)
	{
		StoreStatus status = STORE_AGAIN;

		memset(&walk->progress, 0, sizeof(walk->progress));
		while (status == STORE_AGAIN)
		{
			CHECK_FOR_INTERRUPTS();
			if (guard_enter(map, shard, mode))
			{
				status = step(&map->store, shard, walk);
				guard_leave(map, shard);
				continue;
			}
			map_reopen(map);
			if (map->segment_id != segment_id)
				return false;
		}
	}
	return true;
}

static void
walk_map(Map *map, LWLockMode mode, ShardStep step, Walk *walk)
{
	while (map_has_segment(map) && !walk_segment(map, mode, step, walk))
		CHECK_FOR_INTERRUPTS();
}

uint64
map_count(Map *map)
{
	uint64 count = 0;

	if (!map_has_segment(map))
		return 0;
	for (uint32 shard = 0; shard < map->store.shape.shards; shard++)
		count += shard_items(&map->store, shard);
	return count;
}

static StoreStatus
clear_step(const Store *store, uint32 shard, Walk *walk)
{
	return shard_clear(store, shard, &walk->progress.clear, &walk->removed);
}

uint64
map_clear(Map *map)
{
	Walk walk = {0};

	walk_map(map, LW_EXCLUSIVE, clear_step, &walk);
	return walk.removed;
}

static StoreStatus
purge_step(const Store *store, uint32 shard, Walk *walk)
{
	return shard_purge(store, shard, walk->now, &walk->removed);
}

uint64
map_purge(Map *map)
{
	Walk walk = {.now = clock_exact()};

	walk_map(map, LW_EXCLUSIVE, purge_step, &walk);
	return walk.removed;
}

static StoreStatus
verify_step(const Store *store, uint32 shard, Walk *walk)
{
	if (walk->problem != NULL)
		return STORE_OK;
	walk->problem_shard = shard;
	return shard_verify(store, shard, &walk->progress.verify, &walk->problem);
}

void
map_verify(Map *map)
{
	Walk walk = {0};

	walk_map(map, LW_SHARED, verify_step, &walk);
	if (walk.problem != NULL)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("map \"%s\" is damaged: %s", map_name(map), walk.problem),
				errdetail("The damage is in shard %u.", walk.problem_shard),
				errhint("Drop the map and create it again, or restart the server."));
}

static StoreStatus
stats_step(const Store *store, uint32 shard, Walk *walk)
{
	walk->stats[shard] = (ShardStats){
		.items = shard_items(store, shard),
		.used_bytes = shard_used_bytes(store, shard),
		.lock_waits = pg_atomic_read_u64(&shard_lock(store, shard)->waits),
		.counters = shard_counters(store, shard),
	};
	return STORE_OK;
}

/* Reads what the registry has of the statistics.  False if the segment is no longer the map's. */
static bool
read_entry(const Map *map, MapStats *stats)
{
	Entry *entry = map->entry;
	bool current;

	registry_lock(LW_SHARED);
	current = map->segment == NULL || map->segment->slot->state == SLOT_LIVE;
	if (entry->id == map->entry_id)
	{
		stats->total.counters = entry->carried;
		stats->total.lock_waits = entry->carried_lock_waits;
		stats->reset_at = entry->stats_reset;
		for (int i = 0; i < USE_STRIPES; i++)
		{
			stats->hits += pg_atomic_read_u64(&registry_stripes(entry)[i].hits);
			stats->misses += pg_atomic_read_u64(&registry_stripes(entry)[i].misses);
		}
	}
	registry_unlock();
	return current;
}

/* A map without a segment shows the size that it would get. */
MapStats
map_stats(Map *map)
{
	MapStats stats;

	map_flush_uses(map);
	for (;; map_reopen(map))
	{
		Walk walk = {0};
		Store store;

		(void) map_has_segment(map);
		map_geometry(map, &store);
		walk.stats = palloc0(store.shape.shards * sizeof(ShardStats));
		stats = (MapStats){.shards = store.shape.shards,
						   .size_bytes = store.shape.bytes,
						   .max_value_bytes = store.max_value,
						   .by_shard = walk.stats};
		if (walk_segment(map, LW_SHARED, stats_step, &walk) && read_entry(map, &stats))
			break;
	}
	for (uint32 shard = 0; shard < stats.shards; shard++)
	{
		stats.total.items += stats.by_shard[shard].items;
		stats.total.used_bytes += stats.by_shard[shard].used_bytes;
		stats.total.lock_waits += stats.by_shard[shard].lock_waits;
		shard_counters_add(&stats.total.counters, stats.by_shard[shard].counters);
	}
	return stats;
}

static StoreStatus
reset_step(const Store *store, uint32 shard, Walk *walk)
{
	shard_reset_counters(store, shard);
	pg_atomic_write_u64(&shard_lock(store, shard)->waits, 0);
	return STORE_OK;
}

void
map_reset_stats(Map *map)
{
	TimestampTz now = GetCurrentTimestamp();
	Walk walk = {0};

	walk_map(map, LW_EXCLUSIVE, reset_step, &walk);
	map->hits = map->misses = 0;

	registry_lock(LW_EXCLUSIVE);
	if (map->entry->id == map->entry_id)
	{
		registry_reset_counts(map->entry);
		map->entry->stats_reset = now;
	}
	registry_unlock();
}
