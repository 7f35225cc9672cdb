/*
 * group.c
 *		Calls on several keys of an open map at once.
 *
 * The cache misses of a group are started together, before any is waited for.  Writes also go shard
 * by shard, as a lock that another core had last costs more to take than a write does.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/clock.h"
#include "map/group.h"
#include "map/guard.h"

/* Keys are sorted by so many low bits of their shard's number. */
#define SORT_BINS 64

/* A shard's lock is fetched so many keys early: any sooner, and another core may take it back. */
#define LOCK_LEAD 4

/* One hold of a lock ends after so many writes, or after a value that is longer than this. */
#define RUN_WRITES 16
#define RUN_VALUE_BYTES 512

StaticAssertDecl(WRITE_GROUP_KEYS <= PG_UINT8_MAX, "a place in a group is one byte");

typedef struct WriteGroup
{
	MapKey *keys;
	const Bytes *values;
	int count;
	Ticks lifetime;
	uint8 order[WRITE_GROUP_KEYS];
} WriteGroup;

/* Speeds up the calls that follow on these keys. */
HOT_PATH void
map_prefetch(Map *map, MapKey *keys, int count, bool for_write)
{
	for (int first = 0; first < count && map->segment_id != 0; first += STORE_PREFETCH_GROUP)
	{
		StoreKey located[STORE_PREFETCH_GROUP];
		int size = Min(count - first, STORE_PREFETCH_GROUP);

		for (int i = 0; i < size; i++)
		{
			map_locate(map, &keys[first + i]);
			located[i] = keys[first + i].located;
		}
		store_prefetch(&map->store, located, size, for_write);
	}
}

/* Each backend has an order of its own, so that none queues behind another at every shard. */
static inline uint32
bin_of(const MapKey *key)
{
	return (key->located.shard ^ (uint32) MyProcPid) % SORT_BINS;
}

/* The sort is stable, so a repeated key ends with its last value. */
static inline void
sort_by_shard(WriteGroup *group)
{
	uint8 starts[SORT_BINS] = {0};
	uint8 total = 0;

	for (int i = 0; i < group->count; i++)
		starts[bin_of(&group->keys[i])]++;
	for (int bin = 0; bin < SORT_BINS; bin++)
	{
		uint8 size = starts[bin];

		starts[bin] = total;
		total += size;
	}
	for (int i = 0; i < group->count; i++)
		group->order[starts[bin_of(&group->keys[i])]++] = (uint8) i;
}

static inline StoreWrite
write_of(const WriteGroup *group, int place)
{
	return (StoreWrite){.value = group->values[place].data,
						.value_len = (uint32) group->values[place].len,
						.lifetime = group->lifetime};
}

static pg_noinline void
write_alone(Map *map, const WriteGroup *group, int place)
{
	StoreWrite write = write_of(group, place);

	map_write(map, &group->keys[place], &write);
}

/*
 * Writes keys of one shard under one hold of its lock, from "next" in the order on, and returns
 * where it stopped.  That is "next" itself if the key needs write_alone().
 */
static inline int
write_run(Map *map, const WriteGroup *group, int next, Ticks now)
{
	uint32 shard = group->keys[group->order[next]].located.shard;
	int end = Min(next + RUN_WRITES, group->count);

	if (unlikely(!guard_enter(map, shard, LW_EXCLUSIVE)))
		return next;
	do
	{
		const MapKey *ahead = &group->keys[group->order[Min(next + LOCK_LEAD, group->count - 1)]];
		int place = group->order[next];
		StoreWrite write = write_of(group, place);

		store_prefetch_shard(&map->store, &ahead->located);
		if (unlikely(shard_write(&map->store, &group->keys[place].located, now, &write) !=
					 STORE_OK))
			break;
		next++;
		if (unlikely(write.value_len > RUN_VALUE_BYTES))
			break;
	} while (next < end && group->keys[group->order[next]].located.shard == shard);
	guard_leave(map, shard);
	return next;
}

/* A map that does not evict gets the items in order, so a full one keeps the earlier ones. */
HOT_PATH void
map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime)
{
	WriteGroup group = {.keys = keys, .values = values, .count = count, .lifetime = lifetime};
	uint64 located_in = map->segment_id;
	Ticks now = clock_for_write(lifetime);

	map_prefetch(map, keys, count, true);
	if (located_in != 0 && map->store.evict)
		sort_by_shard(&group);
	else
	{
		for (int i = 0; i < count; i++)
			group.order[i] = (uint8) i;
	}

	for (int next = 0; next < count;)
	{
		int reached = next;

		if (likely(located_in != 0 && map->segment_id == located_in))
			reached = write_run(map, &group, next, now);
		if (unlikely(reached == next))
			write_alone(map, &group, group.order[reached++]);
		next = reached;
	}
}
