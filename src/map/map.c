/*
 * map.c
 *		What a caller in SQL does with a map: opening it, and calls on single items.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "miscadmin.h"

#include "catalog/xact.h"
#include "lifecycle/build.h"
#include "lifecycle/restore.h"
#include "lifecycle/upkeep.h"
#include "map/map.h"
#include "ops/ops.h"

/* ---- Opening ---- */

static void
refuse_if_sealed(const Map *map)
{
	if (map->definition.options.sealed)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for the items of map \"%s\"", map_name(map)),
				errdetail("The map is sealed, as that of a memoized function is."),
				errhint("Call the cached function.  pm_clear and the statistics work on the map."));
}

/* Whether a call that needs these privileges changes items, but never asks for a segment. */
static bool
changes_without_storing(AclMode needs)
{
	return (needs & (ACL_UPDATE | ACL_DELETE)) != 0 && (needs & ACL_INSERT) == 0;
}

/* Privileges come before the attachment, so that a role without any takes no shared memory. */
static pg_noinline void
check_all_parts(Map *map, AclMode needs, bool for_items)
{
	map->checked_in = 0;
	(void) map_define(map, ERROR);
	if (for_items)
		refuse_if_sealed(map);
	if (needs != 0)
		map_require(map, GetUserId(), needs);
	map_synchronize(map);
	restore_settle(map);
	if (restore_lacks_memory(map) && changes_without_storing(needs))
		restore_forgo(map);
	upkeep_run(map);

	/* Those two may have waited, and read the definition again. */
	if (for_items)
		refuse_if_sealed(map);
	if (map->defined && !map->definition.options.sealed && !restore_lacks_memory(map))
		map->checked_in = statement_id();
}

/*
 * Returns a current handle, or raises an error if the relation is no valid map or is sealed, or the
 * current user lacks one of the privileges.  If a resize is due, this begins it: see upkeep.c.
 */
Map *
map_open(Oid relation, AclMode needs)
{
	Map *map = map_find(relation);

	if (unlikely(map->checked_in != statement_id() || !attachment_is_current(&map->attachment)))
		check_all_parts(map, needs, true);
	else if (needs != 0 && unlikely(map->role != GetUserId() || (needs & ~map->granted) != 0))
		map_require(map, GetUserId(), needs);
	attachment_follow_promotion(&map->attachment);
	return map;
}

/* As map_open(), but also for a sealed map.  The caller lets no key or value in or out. */
Map *
map_open_even_sealed(Oid relation, AclMode needs)
{
	Map *map = map_find(relation);

	if (map->checked_in == statement_id() && attachment_is_current(&map->attachment))
		return map_open(relation, needs);
	check_all_parts(map, needs, false);
	attachment_follow_promotion(&map->attachment);
	return map;
}

/* ---- Running an operation to its end, with waits and errors ---- */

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
		restore_or_build(map);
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

/* Raises the error for OP_FULL or OP_DAMAGED. */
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

/* ---- Turning a datum into a value that fits ---- */

/* What to do about a value that is too large. */
typedef enum Oversize
{
	OVERSIZE_RAISE,
	OVERSIZE_RETURN_FALSE,
} Oversize;

/* For a map that has no segment yet, or whose limit a resize may be about to raise. */
static pg_noinline bool
check_size_closely(Map *map, Size size, bool exact, Oversize oversize)
{
	Store store;

	if (size > map->attachment.store.max_value)
		(void) map_await_room(map);
	build_preview_store(map, &store);
	if (size > store.max_value && oversize == OVERSIZE_RAISE)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("value is too large for map \"%s\"", map_name(map)),
				exact ? errdetail("The value has %zu bytes, and the limit is %u.", size,
								  store.max_value)
					  : errdetail("The value has at least %zu bytes, and the limit is %u.", size,
								  store.max_value),
				errhint("Raise the map's \"size\" option, or lower its \"shards\" option."));
	return size <= store.max_value;
}

/* Whether a value of this size fits.  Unless "exact", the size is only a lower bound. */
static inline bool
check_size(Map *map, Size size, bool exact, Oversize oversize)
{
	return likely(map->attachment.segment_id != 0 && size <= map->attachment.store.max_value) ||
		   check_size_closely(map, size, exact, oversize);
}

/* Raises an error if a stored value of this size is too large for the map. */
void
map_check_value_size(Map *map, Size size)
{
	(void) check_size(map, size, true, OVERSIZE_RAISE);
}

/* The same for a variable-length datum that is only known to have at least this size. */
void
map_check_source_size(Map *map, ValueType *source, Size size)
{
	size = value_size_at_least(&map->definition.value, source, size, &(bool){false});
	(void) check_size(map, size, false, OVERSIZE_RAISE);
}

/* One that is far too large is refused before it is unpacked. */
static pg_noinline bool
encode_any(Map *map, ValueType *source, Datum datum, Oversize oversize, Bytes *bytes)
{
	ValueColumn column = map->definition.value;
	uint64 format = map->definition.format;

	if (source->len == -1 && unlikely(!value_is_plain(datum) || source != column.type))
	{
		bool exact;
		Size size =
			value_size_at_least(&column, source, toast_raw_datum_size(datum) - VARHDRSZ, &exact);

		if (!check_size(map, size, exact, oversize))
			return false;
	}
	*bytes = value_encode(&column, source, datum);

	/* A domain's check can run any SQL. */
	map_require_format(map, format);
	return check_size(map, bytes->len, true, oversize);
}

static inline bool
encode(Map *map, ValueType *source, Datum datum, Oversize oversize, Bytes *bytes)
{
	if (unlikely(!value_needs_no_encoding(&map->definition.value, source, datum, bytes)))
		return encode_any(map, source, datum, oversize, bytes);
	return check_size(map, bytes->len, true, oversize);
}

/*
 * A datum's stored form, which may point into the datum.  Raises an error if it is too large, or no
 * valid value of the map's type.  The type's checks may run any SQL.
 */
Bytes
map_encode(Map *map, ValueType *source, Datum datum)
{
	Bytes bytes = {0};

	(void) encode(map, source, datum, OVERSIZE_RAISE, &bytes);
	return bytes;
}

/* As map_encode(), but returns false for a value that is too large. */
bool
map_try_encode(Map *map, ValueType *source, Datum datum, Bytes *bytes)
{
	return encode(map, source, datum, OVERSIZE_RETURN_FALSE, bytes);
}

/*
 * ---- Single items ----
 *
 * Each is an operation of src/ops that is run to its end, and can raise the errors of MAP_RUN().
 */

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

/* A longer value takes so long to copy that looking it up again hardly matters. */
#define MAX_EXPECTED_BYTES 4000

/*
 * As map_read() with READ_USE, for a caller that wants only the value.  One that exceeds the string
 * must be looked up again, so room is made first for one as long as the last.
 */
HOT_PATH bool
map_get(Map *map, MapKey *key, int flags, StringInfo value)
{
	uint32 len = map->attachment.store.expected_len;
	OpStatus status;

	if (len > free_end_of(value).capacity && len <= MAX_EXPECTED_BYTES)
		enlargeStringInfo(value, (int) len);
	status = op_get(&map->attachment, key, flags, free_end_of(value), &len);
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

/* A key's shard.  The secret that xxh3 needs comes with the segment, so this may make one. */
uint32
map_shard_of(Map *map, MapKey *key)
{
	Store store;

	if (!map_has_segment(map) && map->definition.options.partitioner == PARTITION_XXH3)
		restore_or_build(map);
	build_preview_store(map, &store);
	store_key(&store.geometry, key->located.data, key->located.len, &key->located);
	key->segment_id = map->attachment.segment_id;
	return key->located.shard;
}

/* ---- Groups of items ---- */

/* Stores up to WRITE_GROUP_KEYS items.  Raises the errors of map_write(). */
void
map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime)
{
	WriteGroup group = {.keys = keys, .values = values, .count = count, .lifetime = lifetime};

	op_begin_group(&map->attachment, &group);
	while (MAP_RUN(map, op_write_group, &group) == OP_TOO_LARGE)
		map_check_value_size(map, values[group.order[group.done]].len);
}
