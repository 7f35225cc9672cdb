/*
 * listing.h
 *		Calls on all the items of an open map.
 */
#ifndef PARTMAP_MAP_LISTING_H
#define PARTMAP_MAP_LISTING_H

#include "map/map.h"

extern uint64 map_count(Map *map);
extern uint64 map_clear(Map *map);
extern uint64 map_purge(Map *map);
extern void map_verify(Map *map);

typedef struct Listing Listing;

extern Listing *listing_begin(Bytes prefix);
extern void listing_restart(Listing *listing);
extern bool listing_next(Listing *listing, Map *map, MapKey *key);

#endif
