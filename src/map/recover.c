/*
 * recover.c
 *		Runs an operation to its end for an SQL caller, who may wait and can be given an error.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/recover.h"
#include "lifecycle/build.h"
#include "lifecycle/upkeep.h"

/*
 * Does what OP_AGAIN, OP_STALE or OP_NO_SEGMENT asks for, or waits for a resize after OP_FULL or
 * OP_TOO_LARGE.  Returns whether the operation should be run again.  It can wait for locks, and
 * raises an error if the map is gone, has a new format or cannot get its memory.
 */
pg_noinline bool
map_recover(Map *map, OpStatus status)
{
	if (status == OP_AGAIN)
		CHECK_FOR_INTERRUPTS();
	else if (status == OP_STALE)
		upkeep_reopen(map);
	else if (status == OP_NO_SEGMENT)
		build_first_segment(map);
	else
		return (status == OP_FULL || status == OP_TOO_LARGE) && map_await_room(map);
	return true;
}

/* Waits for any resize that is due, in the middle of a call.  Returns whether that may help. */
bool
map_await_room(Map *map)
{
	uint64 format = map->definition.format;
	bool changed = upkeep_await_resize(map);

	map_require_format(map, format);
	return changed;
}

/* With fewer items than this to a shard, chance can fill one long before the others. */
#define EVEN_SHARD_ITEMS 500

/* The number of shards that a full map would fill more evenly, or 0 if that is not its trouble. */
static uint32
fewer_shards(const Map *map)
{
	const Store *store = &map->attachment.store;
	MapOptions options = {0};
	uint64 items = 0;
	uint32 shards;

	if (map->attachment.segment_id == 0)
		return 0;
	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
		items += shard_items(store, shard);
	options.shards = Max(Min(items / EVEN_SHARD_ITEMS, STORE_MAX_SHARDS), 1);
	shards = options_shard_count(&options, store->geometry.bytes);
	return shards < store->geometry.shards ? shards : 0;
}

static pg_noinline void
report(const Map *map, OpStatus status)
{
	uint32 shards = fewer_shards(map);

	if (status == OP_FULL)
		ereport(
			ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("map \"%s\" is full", map_name(map)),
			map->definition.options.evict == EVICT_VOLATILE
				? errdetail("The key's shard has no room, and no item with a lifetime to evict.")
				: errdetail("The key's shard has no room, and eviction is off."),
			shards != 0 ? errhint("Shards with few items fill unevenly.  Set the map's \"shards\" "
								  "option to %u, delete items, or raise its \"size\".",
								  shards)
						: errhint("Delete items, or raise the map's \"size\" option."));
	ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
			errmsg("a shard of map \"%s\" is damaged", map_name(map)),
			errhint("Drop the map and create it again, or restart the server."));
}

/* Raises an error for OP_FULL and OP_DAMAGED, and returns any other status. */
OpStatus
map_check_status(const Map *map, OpStatus status)
{
	if (unlikely(status == OP_FULL || status == OP_DAMAGED))
		report(map, status);
	return status;
}

/* Whether the map has a segment by now.  This may refresh the handle, as map_reopen() does. */
bool
map_has_segment(Map *map)
{
	if (unlikely(map->attachment.segment_id == 0) && !attachment_is_current(&map->attachment))
		map_reopen(map);
	return map->attachment.segment_id != 0;
}
