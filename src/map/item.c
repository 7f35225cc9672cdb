/*
 * item.c
 *		Calls on single items of an open map.
 *
 * Each is an operation of src/ops that is run to its end, and can raise the errors of MAP_RUN().
 */
#include "postgres.h"

#include "map/encode.h"
#include "map/item.h"
#include "lifecycle/build.h"
#include "ops/read.h"

/* The free end of a string, less a byte for its terminator. */
static inline ValueBuffer
free_end_of(StringInfo value)
{
	return (ValueBuffer){value->data + value->len, value->maxlen - value->len - 1};
}

/*
 * Reads an item with the flags of op_read(), and appends its value to the string, if one is given.
 * Returns false on a miss.
 */
bool
map_read(Map *map, MapKey *key, int flags, StringInfo value, ItemInfo *info)
{
	OpStatus status;

	if (value == NULL)
		return MAP_RUN(map, op_read, key, flags, (ValueBuffer){0}, info) == OP_OK;
	while ((status = MAP_RUN(map, op_read, key, flags, free_end_of(value), info)) == OP_SHORT)
		enlargeStringInfo(value, (int) info->value_len);
	if (status == OP_OK)
		value->len += (int) info->value_len;
	return status == OP_OK;
}

/* Goes on with a get whose first try ended in this status and length. */
static pg_noinline bool
finish_get(Map *map, MapKey *key, int flags, StringInfo value, OpStatus status, uint32 len)
{
	ItemInfo info;

	if (status == OP_ABSENT || status == OP_MARKED)
		return false;
	if (status == OP_SHORT)
		enlargeStringInfo(value, (int) len);
	return map_read(map, key, flags | READ_USE, value, &info);
}

/* As map_read() with READ_USE, for a caller that wants only the value. */
HOT_PATH bool
map_get(Map *map, MapKey *key, int flags, StringInfo value)
{
	uint32 len;
	OpStatus status = op_get(&map->attachment, key, flags, free_end_of(value), &len);

	if (unlikely(status != OP_OK))
		return finish_get(map, key, flags, value, status, len);
	value->len += (int) len;
	return true;
}

/* As map_write(), but OP_FULL and OP_TOO_LARGE are returned.  A map without memory is an error. */
OpStatus
map_try_write(Map *map, MapKey *key, const StoreWrite *write)
{
	return MAP_TRY(map, op_write, key, write);
}

/* Goes on with a write whose first try ended in this status. */
static pg_noinline bool
finish_write(Map *map, MapKey *key, StoreWrite write, OpStatus status)
{
	if (map_recover(map, status))
		status = map_try_write(map, key, &write);
	if (status == OP_TOO_LARGE)
		map_check_value_size(map, write.value_len);
	return map_check_status(map, status) == OP_OK;
}

/* Stores an item, and returns whether the condition held.  A value too large is an error. */
HOT_PATH bool
map_write(Map *map, MapKey *key, const StoreWrite *write)
{
	OpStatus status = op_write(&map->attachment, key, write);

	return likely(status == OP_OK) || finish_write(map, key, *write, status);
}

/* Returns whether there was an item. */
bool
map_delete(Map *map, MapKey *key)
{
	return MAP_RUN(map, op_delete, key) == OP_OK;
}

/* Deletes an item only if it has not been written since it had this version. */
bool
map_delete_version(Map *map, MapKey *key, uint64 version)
{
	return MAP_RUN(map, op_delete_version, key, version) == OP_OK;
}

/*
 * Runs an action under the key's lock, and returns what it returned last.  A map without a segment
 * gets one if the action may store; otherwise the result is STORE_ABSENT.
 */
StoreStatus
map_apply(Map *map, MapKey *key, bool may_store, ItemAction action, void *arg)
{
	return (StoreStatus) MAP_RUN(map, op_apply, key, may_store, action, arg);
}

/* A key's shard.  The secret that xxh3 needs comes with the segment, so this may make one. */
uint32
map_shard_of(Map *map, MapKey *key)
{
	Store store;

	if (!map_has_segment(map) && map->definition.options.partitioner == PARTITION_XXH3)
		build_first_segment(map);
	build_preview_store(map, &store);
	store_key(&store.geometry, key->located.data, key->located.len, &key->located);
	key->segment_id = map->attachment.segment_id;
	return key->located.shard;
}
