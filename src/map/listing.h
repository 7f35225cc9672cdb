/*
 * listing.h
 *		Lists the keys of an open map, in bounded memory and with no lock held in between.
 */
#ifndef PARTMAP_MAP_LISTING_H
#define PARTMAP_MAP_LISTING_H

#include "map/item.h"

typedef struct Listing Listing;

extern Listing *listing_begin(Bytes prefix);
extern void listing_restart(Listing *listing);
extern bool listing_next(Listing *listing, Map *map, MapKey *key);

#endif
