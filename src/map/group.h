/*
 * group.h
 *		Calls on several keys of an open map at once.
 */
#ifndef PARTMAP_GROUP_H
#define PARTMAP_GROUP_H

#include "map/access.h"

/* The most keys in a group.  Writes gain from meeting a shard more than once. */
#define READ_GROUP_KEYS STORE_PREFETCH_GROUP
#define WRITE_GROUP_KEYS 128

extern void map_prefetch(Map *map, MapKey *keys, int count, bool for_write);
extern void map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime);

#endif
