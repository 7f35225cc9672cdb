/*
 * map.h
 *		What a caller in SQL does with a map: opening it, and calls on single items.
 */
#ifndef PARTMAP_MAP_MAP_H
#define PARTMAP_MAP_MAP_H

#include "catalog/handle.h"
#include "ops/ops.h"

/* ---- Opening ---- */

extern Map *map_open(Oid relation, AclMode needs);
extern Map *map_open_even_sealed(Oid relation, AclMode needs);

/* ---- Running an operation to its end, with waits and errors ---- */

extern bool map_recover(Map *map, OpStatus status);
extern bool map_await_room(Map *map);
extern OpStatus map_check_status(const Map *map, OpStatus status);
extern bool map_has_segment(Map *map);

/*
 * Calls operation(&map->attachment, ...) again and again, recovering in between, and yields the
 * first status that map_recover() cannot mend.  The arguments are evaluated at each call.
 */
#define MAP_TRY(map, operation, ...)                                                               \
	__extension__({                                                                                \
		OpStatus status_;                                                                          \
                                                                                                   \
		do                                                                                         \
			status_ = operation(&(map)->attachment, __VA_ARGS__);                                  \
		while (unlikely(status_ != OP_OK) && map_recover(map, status_));                           \
		status_;                                                                                   \
	})

/* As MAP_TRY(), but a full map and a damaged one are errors. */
#define MAP_RUN(map, operation, ...) map_check_status(map, MAP_TRY(map, operation, __VA_ARGS__))

/* ---- Turning a datum into a value that fits ---- */

extern void map_check_value_size(Map *map, Size size);
extern void map_check_source_size(Map *map, ValueType *source, Size size);
extern Bytes map_encode(Map *map, ValueType *source, Datum datum);
extern bool map_try_encode(Map *map, ValueType *source, Datum datum, Bytes *bytes);

/* ---- Single items ---- */

extern bool map_get(Map *map, MapKey *key, int flags, StringInfo value);
extern bool map_read(Map *map, MapKey *key, int flags, StringInfo value, ItemInfo *info);
extern bool map_write(Map *map, MapKey *key, const StoreWrite *write);
extern OpStatus map_try_write(Map *map, MapKey *key, const StoreWrite *write);
extern bool map_delete(Map *map, MapKey *key);
extern bool map_delete_version(Map *map, MapKey *key, uint64 version);
extern uint32 map_shard_of(Map *map, MapKey *key);

/* For reads that did not reach the store, such as those of keys that no item can have. */
static inline void
map_count_misses(Map *map, int count)
{
	map->attachment.misses += count;
}

/* ---- Groups of items ---- */

extern void map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime);

#endif
