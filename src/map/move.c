/*
 * move.c
 *		Copies a map's items and counters to its target.
 *
 * Items come in the order of their hashes.  A smaller target that was offered them all would hold
 * only a narrow range of hashes at any time, which crams a few tables of its index and leaves the
 * rest unused.  So the surplus is sifted out evenly on the way, and items in use are preferred.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/guard.h"
#include "map/move.h"
#include "map/shards.h"

/* A little more than fits is let through, so that the target ends up full. */
#define SIEVE_EXCESS 1.1

/* Items in use may overdraw the credit by so many items of the average size. */
#define OVERDRAFT_ITEMS 64

/* Each item earns "share" of its bytes as credit, and one that is let through pays all of them. */
typedef struct Sieve
{
	Map *map;
	double share; /* from 1 up, all items pass */
	double credit;
	double overdraft;
} Sieve;

static Sieve
make_sieve(Map *map)
{
	const Store *target = &map->target_store;
	double room = (double) target->shape.shards * target->data_pages * target->page_bytes;
	double bytes = 0;
	double items = 0;

	for (uint32 shard = 0; shard < map->store.shape.shards; shard++)
	{
		ShardLock *lock = guard_lock(&map->store, shard, LW_SHARED);

		bytes += (double) shard_used_bytes(&map->store, shard);
		items += (double) shard_items(&map->store, shard);
		LWLockRelease(&lock->lock);
	}
	if (!target->evict || items == 0)
		return (Sieve){.map = map, .share = 1};
	return (Sieve){.map = map,
				   .share = room * SIEVE_EXCESS / bytes,
				   .overdraft = OVERDRAFT_ITEMS * bytes / items};
}

static bool
passes(Sieve *sieve, const StoreKey *key)
{
	bool used;
	uint32 bytes = shard_weigh(&sieve->map->store, key, &used);

	sieve->credit += sieve->share * bytes;
	if (sieve->credit < (used ? -sieve->overdraft : bytes))
		return false;
	sieve->credit -= bytes;
	return true;
}

static void
offer_key(void *arg, const StoreKey *key)
{
	Sieve *sieve = arg;

	if (sieve->share >= 1 || passes(sieve, key))
		guard_copy_to_target(sieve->map, key, false);
	else
		pg_atomic_fetch_add_u32(&sieve->map->target->slot->refused, 1);
}

static bool
must_keep_refused(const Map *map)
{
	return !map->target_store.evict && pg_atomic_read_u32(&map->target->slot->refused) > 0;
}

/* Goes on from where the last mover stopped, until all is copied or the move has failed. */
void
move_items(Map *map)
{
	Entry *entry = map->entry;
	Sieve sieve = make_sieve(map);
	Pace pace = {0};

	while (entry->move_shard < map->store.shape.shards && !must_keep_refused(map))
	{
		ShardLock *lock;

		CHECK_FOR_INTERRUPTS();
		lock = guard_lock(&map->store, entry->move_shard, LW_EXCLUSIVE);
		lock->diverted = segment_tag(map->target);
		entry->move_position =
			shard_scan(&map->store, entry->move_shard, entry->move_position, offer_key, &sieve);
		LWLockRelease(&lock->lock);
		map_give_way(lock, &pace);

		if (entry->move_position == SCAN_END)
		{
			entry->move_shard++;
			entry->move_position = 0;
			pace = (Pace){0};
		}
	}
}

/* How often the target has turned an item away or evicted one. */
static uint64
count_losses(const Map *map)
{
	uint64 losses = pg_atomic_read_u32(&map->target->slot->refused);

	for (uint32 shard = 0; shard < map->target_store.shape.shards; shard++)
	{
		ShardLock *lock = guard_lock(&map->target_store, shard, LW_SHARED);

		losses += shard_counters(&map->target_store, shard).evictions;
		LWLockRelease(&lock->lock);
	}
	return losses;
}

/* Whether the target lacks an item that must be kept.  Eviction may have gone off in mid-move. */
bool
move_has_failed(const Map *map)
{
	return !map->target_store.evict && count_losses(map) > 0;
}

/*
 * The old segment is frozen, and nobody can reach the target until the registry is unlocked.
 *
 * The target's own counters would count some items twice, as the old segment may have removed
 * them too.  What counts is the items that the old segment has and the target has not.
 */
void
move_carry_over(Map *map)
{
	Entry *entry = map->entry;
	uint64 losses = count_losses(map);
	uint64 last_version = 0;
	uint64 left_behind = 0;

	for (uint32 shard = 0; shard < map->store.shape.shards; shard++)
	{
		shard_counters_add(&entry->carried, shard_counters(&map->store, shard));
		entry->carried_lock_waits += pg_atomic_read_u64(&shard_lock(&map->store, shard)->waits);
		last_version = Max(last_version, shard_last_version(&map->store, shard));
		left_behind += shard_items(&map->store, shard);
	}
	for (uint32 shard = 0; shard < map->target_store.shape.shards; shard++)
	{
		shard_raise_version(&map->target_store, shard, last_version);
		shard_reset_counters(&map->target_store, shard);
		left_behind -= shard_items(&map->target_store, shard);
	}
	entry->carried.evictions += Min(left_behind, losses);
	entry->carried.expirations += left_behind - Min(left_behind, losses);
}
