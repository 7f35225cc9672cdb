/*
 * shards.h
 *		Calls on all the shards of an open map.
 */
#ifndef PARTMAP_SHARDS_H
#define PARTMAP_SHARDS_H

#include "map/map.h"

extern uint64 map_count(Map *map);
extern uint64 map_clear(Map *map);
extern uint64 map_purge(Map *map);
extern void map_verify(Map *map);

#endif
