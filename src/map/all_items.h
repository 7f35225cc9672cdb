/*
 * all_items.h
 *		Calls on all the items of an open map.
 */
#ifndef PARTMAP_MAP_ALL_ITEMS_H
#define PARTMAP_MAP_ALL_ITEMS_H

#include "map/open.h"

extern uint64 map_count(Map *map);
extern uint64 map_clear(Map *map);
extern uint64 map_purge(Map *map);
extern void map_verify(Map *map);

#endif
