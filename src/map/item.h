/*
 * item.h
 *		Calls on single items of an open map.
 */
#ifndef PARTMAP_MAP_ITEM_H
#define PARTMAP_MAP_ITEM_H

#include "map/recover.h"
#include "ops/write.h"

extern bool map_get(Map *map, MapKey *key, int flags, StringInfo value);
extern bool map_read(Map *map, MapKey *key, int flags, StringInfo value, ItemInfo *info);
extern bool map_write(Map *map, MapKey *key, const StoreWrite *write);
extern OpStatus map_try_write(Map *map, MapKey *key, const StoreWrite *write);
extern bool map_delete(Map *map, MapKey *key);
extern bool map_delete_version(Map *map, MapKey *key, uint64 version);
extern StoreStatus map_apply(Map *map, MapKey *key, bool may_store, ItemAction action, void *arg);
extern uint32 map_shard_of(Map *map, MapKey *key);

/* For reads that did not reach the store, such as those of keys that no item can have. */
static inline void
map_count_misses(Map *map, int count)
{
	map->attachment.misses += count;
}

#endif
