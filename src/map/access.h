/*
 * access.h
 *		Calls on single items of an open map.
 */
#ifndef PARTMAP_ACCESS_H
#define PARTMAP_ACCESS_H

#include "map/map.h"

/* Has the store's short ways compiled into the function, where link-time optimisation allows. */
#define HOT_PATH __attribute__((flatten))

/* A key of 1 to STORE_MAX_KEY bytes, which remembers where it was last located. */
typedef struct MapKey
{
	StoreKey located;
	uint64 segment_id; /* 0 if only the bytes are set */
} MapKey;

static inline void
map_key_init(MapKey *key, const char *data, Size len)
{
	key->located.data = data;
	key->located.len = (uint32) len;
	key->segment_id = 0;
}

static inline Bytes
map_key_bytes(const MapKey *key)
{
	return (Bytes){key->located.data, key->located.len};
}

/* The map has a segment. */
static inline void
map_locate(const Map *map, MapKey *key)
{
	if (key->segment_id != map->segment_id)
	{
		store_key(&map->store.shape, key->located.data, key->located.len, &key->located);
		key->segment_id = map->segment_id;
	}
}

/* Whether the map has a segment by now. */
static inline bool
map_has_segment(Map *map)
{
	if (unlikely(map->segment_id == 0) && map->synced_changes != registry_changes())
		map_reopen(map);
	return map->segment_id != 0;
}

/*
 * Runs with the shard's lock held exclusively, so it must not fail, allocate or take long.  It may
 * run more than once, until it returns something other than STORE_AGAIN.
 */
typedef StoreStatus (*ItemAction)(const Store *store, const StoreKey *key, void *arg);

/* What a loader must show for its result to be stored. */
typedef struct FillTicket
{
	uint64 segment_id;
	uint64 generation;
} FillTicket;

extern bool map_get(Map *map, MapKey *key, int flags, StringInfo value);
extern bool map_read(Map *map, MapKey *key, int flags, StringInfo value, ItemInfo *info);
extern bool map_write(Map *map, MapKey *key, const StoreWrite *write);
extern bool map_delete(Map *map, MapKey *key);
extern bool map_delete_version(Map *map, MapKey *key, uint64 version);
extern bool map_touch(Map *map, MapKey *key);
extern StoreStatus map_apply(Map *map, MapKey *key, bool may_store, ItemAction action, void *arg);
extern uint32 map_shard_of(Map *map, MapKey *key);

extern FillTicket map_begin_fill(Map *map, MapKey *key);
extern bool map_finish_fill(Map *map, MapKey *key, FillTicket ticket, const StoreWrite *write);

#endif
