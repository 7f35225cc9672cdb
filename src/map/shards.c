/*
 * shards.c
 *		Calls on all the shards of an open map.
 *
 * They hold one lock at a time, for a bounded step, and can be cancelled between steps.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/access.h"
#include "map/clock.h"
#include "map/guard.h"
#include "map/shards.h"

#define STEPS_PER_PAUSE 16
#define PAUSE_USECS 50

/* One walk's state.  "progress" is zeroed at the start of each shard. */
typedef struct Walk
{
	Ticks now;
	uint64 removed;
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

/*
 * Call between two steps on a shard, without its lock.  An LWLock goes to whoever asks first, and
 * a waiter needs time to wake up, so without a pause it could miss every gap until the shard is
 * done.  Waits are counted as they end: once a pause has let one in, every step is followed by one.
 */
void
map_give_way(ShardLock *lock, Pace *pace)
{
	uint64 waits = pg_atomic_read_u64(&lock->waits);

	if (++pace->steps % STEPS_PER_PAUSE == 0 || (pace->steps > 1 && waits != pace->waits))
		pg_usleep(PAUSE_USECS);
	pace->waits = waits;
}

/* Returns false if the map got another segment before the end. */
static bool
walk_segment(Map *map, LWLockMode mode, ShardStep step, Walk *walk)
{
	uint64 segment_id = map->segment_id;

	for (uint32 shard = 0; segment_id != 0 && shard < map->store.shape.shards; shard++)
	{
		StoreStatus status = STORE_AGAIN;
		Pace pace = {0};

		memset(&walk->progress, 0, sizeof(walk->progress));
		while (status == STORE_AGAIN)
		{
			CHECK_FOR_INTERRUPTS();
			if (guard_enter(map, shard, mode))
			{
				status = step(&map->store, shard, walk);
				guard_leave(map, shard);
				map_give_way(shard_lock(&map->store, shard), &pace);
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
