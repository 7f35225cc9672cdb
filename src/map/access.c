/*
 * access.c
 *		Calls on single items of an open map.
 *
 * All that can fail happens before a shard's lock is taken or after it is released.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/access.h"
#include "map/build.h"
#include "map/clock.h"
#include "map/encode.h"
#include "map/guard.h"

/* Reads without the lock that are tried before waiting for it. */
#define UNLOCKED_TRIES 8

typedef struct Read
{
	int flags;
	StringInfo value;
	ItemInfo *info;
} Read;

typedef struct Fill
{
	const Map *map;
	FillTicket ticket;
	const StoreWrite *write;
} Fill;

static pg_noinline void
report_full(const Map *map)
{
	ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("map \"%s\" is full", map_name(map)),
			errdetail("The key's shard has no room, and eviction is off."),
			errhint("Delete items, or raise the map's \"size\" option."));
}

/* Takes the key's lock in the map's current segment.  False if there is no segment. */
static bool
lock_key(Map *map, MapKey *key, LWLockMode mode, bool may_store)
{
	for (;;)
	{
		if (unlikely(!map_has_segment(map)))
		{
			if (!may_store)
				return false;
			build_first_segment(map);
			continue;
		}
		map_locate(map, key);
		if (likely(guard_enter(map, key->located.shard, mode)))
			return true;
		map_reopen(map);
	}
}

/*
 * Runs an action on a key, and turns STORE_FULL into an error.  If the map has no segment, it gets
 * one if the action may store; otherwise the result is STORE_ABSENT.
 */
StoreStatus
map_apply(Map *map, MapKey *key, bool may_store, ItemAction action, void *arg)
{
	for (;;)
	{
		StoreStatus status;

		if (!lock_key(map, key, LW_EXCLUSIVE, may_store))
			return STORE_ABSENT;
		status = action(&map->store, &key->located, arg);
		guard_leave(map, key->located.shard);

		if (unlikely(status == STORE_FULL))
			report_full(map);
		if (likely(status != STORE_AGAIN))
			return status;
		CHECK_FOR_INTERRUPTS();
	}
}

/* Reads to the end of the buffer, leaving a byte for a terminator.  The caller adds the length. */
static StoreStatus
read_item(const Store *store, const StoreKey *key, Ticks now, const Read *read)
{
	StringInfo value = read->value;

	if (value == NULL)
		return shard_read(store, key, now, read->flags | READ_NO_VALUE, NULL, 0, read->info);
	return shard_read(store, key, now, read->flags, value->data + value->len,
					  value->maxlen - value->len - 1, read->info);
}

static StoreStatus
read_and_reap(const Store *store, const StoreKey *key, void *read)
{
	Ticks now = clock_exact();
	StoreStatus status = read_item(store, key, now, read);

	return status == STORE_EXPIRED ? shard_reap(store, key, now) : status;
}

static StoreStatus
read_and_touch(const Store *store, const StoreKey *key, void *arg)
{
	Read read = *(Read *) arg;
	StoreStatus status;
	Ticks now = clock_exact();

	read.flags &= ~READ_USE; /* the touch counts it */
	status = read_item(store, key, now, &read);
	if (status != STORE_OK)
		return status == STORE_EXPIRED ? shard_reap(store, key, now) : status;
	return shard_touch(store, key, now) == STORE_AGAIN ? STORE_AGAIN : STORE_OK;
}

static StoreStatus
read_exclusively(Map *map, MapKey *key, ItemAction action, Read *read)
{
	StoreStatus status;

	while ((status = map_apply(map, key, false, action, read)) == STORE_SHORT)
		enlargeStringInfo(read->value, (int) read->info->value_len);
	return status;
}

/* Tries without the lock first. */
static StoreStatus
read_patiently(Map *map, MapKey *key, Read read)
{
	if ((read.flags & READ_USE) && map->definition.options.sliding)
		return read_exclusively(map, key, read_and_touch, &read);

	for (int tries = 0; map_has_segment(map); tries++)
	{
		bool locked = tries >= UNLOCKED_TRIES;
		StoreStatus status;

		if (locked && !lock_key(map, key, LW_SHARED, false))
			break;
		map_locate(map, key);
		status = read_item(&map->store, &key->located, clock_fast(), &read);
		if (locked)
			guard_leave(map, key->located.shard);

		if (status == STORE_EXPIRED)
			return read_exclusively(map, key, read_and_reap, &read);
		if (status == STORE_SHORT)
			enlargeStringInfo(read.value, (int) read.info->value_len);
		else if (status != STORE_RACED)
			return status;
		else if (locked)
			ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("a shard of map \"%s\" is damaged", map_name(map)),
					errhint("Drop the map and create it again, or restart the server."));
		else
			guard_pause();
	}
	return STORE_ABSENT;
}

/*
 * Reads an item, and appends its value to the buffer, if one is given.  With READ_USE the call is
 * a hit or a miss in the statistics, and a hit in a sliding map is a touch.
 */
bool
map_read(Map *map, MapKey *key, int flags, StringInfo value, ItemInfo *info)
{
	Read read = {flags, value, info};

	if (read_patiently(map, key, read) != STORE_OK)
	{
		map->misses += (flags & READ_USE) != 0;
		return false;
	}
	map->hits += (flags & READ_USE) != 0;
	if (value != NULL)
		value->len += (int) info->value_len;
	return true;
}

static pg_noinline bool
get_the_long_way(Map *map, MapKey *key, int flags, StringInfo value)
{
	ItemInfo info;

	return map_read(map, key, flags | READ_USE, value, &info);
}

/* As map_read() with READ_USE, for a caller that wants only the value. */
HOT_PATH bool
map_get(Map *map, MapKey *key, int flags, StringInfo value)
{
	PlainValue plain;

	if (unlikely(map->segment_id == 0 || map->store.sliding))
		return get_the_long_way(map, key, flags, value);
	map_locate(map, key);
	if (unlikely(
			!shard_read_plain(&map->store, &key->located, flags, value->data + value->len,
							  value->maxlen - value->len - 1, &plain) ||
			(plain.deadline != TICKS_FOREVER && deadline_passed(plain.deadline, clock_fast()))))
		return get_the_long_way(map, key, flags, value);
	map->hits++;
	value->len += (int) plain.len;
	return true;
}

static StoreStatus
write_item(const Store *store, const StoreKey *key, void *arg)
{
	const StoreWrite *write = arg;

	return shard_write(store, key, clock_for_write(write->lifetime), write);
}

static pg_noinline bool
write_patiently(Map *map, MapKey *key, StoreWrite write)
{
	bool may_store = write.condition == WRITE_ALWAYS || write.condition == WRITE_IF_ABSENT;
	StoreStatus status = map_apply(map, key, may_store, write_item, &write);

	if (status == STORE_TOO_LARGE)
		map_check_value_size(map, write.value_len);
	return status == STORE_OK;
}

/* Returns whether the write's condition held. */
HOT_PATH bool
map_write(Map *map, MapKey *key, const StoreWrite *write)
{
	Ticks now;

	if (unlikely(map->segment_id == 0 || write->condition != WRITE_ALWAYS))
		return write_patiently(map, key, *write);

	/* The clock and the lock take about as long as the bucket needs to arrive. */
	map_locate(map, key);
	store_prefetch_shard(&map->store, &key->located);
	store_prefetch_bucket(&map->store, &key->located);
	now = clock_for_write(write->lifetime);
	if (likely(guard_enter(map, key->located.shard, LW_EXCLUSIVE)))
	{
		StoreStatus status = shard_write(&map->store, &key->located, now, write);

		guard_leave(map, key->located.shard);
		if (likely(status == STORE_OK))
			return true;
	}
	return write_patiently(map, key, *write);
}

static StoreStatus
delete_item(const Store *store, const StoreKey *key, void *arg)
{
	return shard_delete(store, key, clock_fast());
}

bool
map_delete(Map *map, MapKey *key)
{
	return map_apply(map, key, false, delete_item, NULL) == STORE_OK;
}

static StoreStatus
delete_version(const Store *store, const StoreKey *key, void *version)
{
	Ticks now = clock_fast();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		info.version != *(uint64 *) version)
		return STORE_REFUSED;
	return shard_delete(store, key, now);
}

/* Deletes an item only if it has not been written since it had this version. */
bool
map_delete_version(Map *map, MapKey *key, uint64 version)
{
	return map_apply(map, key, false, delete_version, &version) == STORE_OK;
}

static StoreStatus
touch_item(const Store *store, const StoreKey *key, void *arg)
{
	return shard_touch(store, key, clock_exact());
}

bool
map_touch(Map *map, MapKey *key)
{
	return map_apply(map, key, false, touch_item, NULL) == STORE_OK;
}

/* The secret that xxh3 needs comes with the segment, so this may make one. */
uint32
map_shard_of(Map *map, MapKey *key)
{
	Store store;

	if (!map_has_segment(map) && map->definition.options.partitioner == PARTITION_XXH3)
		build_first_segment(map);
	build_geometry(map, &store);
	store_key(&store.shape, key->located.data, key->located.len, &key->located);
	key->segment_id = map->segment_id;
	return key->located.shard;
}

/* Call this before taking the snapshot that a value will be loaded with. */
FillTicket
map_begin_fill(Map *map, MapKey *key)
{
	FillTicket ticket;

	lock_key(map, key, LW_SHARED, true);
	ticket = (FillTicket){map->segment_id, fence_generation(&map->store, &key->located)};
	guard_leave(map, key->located.shard);
	return ticket;
}

static StoreStatus
fill_item(const Store *store, const StoreKey *key, void *arg)
{
	const Fill *fill = arg;
	StoreStatus status;

	if (fill->map->segment_id != fill->ticket.segment_id ||
		fence_generation(store, key) != fill->ticket.generation)
		return STORE_REFUSED;
	status = write_item(store, key, (void *) fill->write);
	return status == STORE_FULL ? STORE_REFUSED : status;
}

/*
 * Stores a loaded value, unless the key may have been invalidated since the ticket was taken.  A
 * value that has no room is no error, as the caller can still return it.
 */
bool
map_finish_fill(Map *map, MapKey *key, FillTicket ticket, const StoreWrite *write)
{
	Fill fill = {map, ticket, write};

	return map_apply(map, key, false, fill_item, &fill) == STORE_OK;
}
