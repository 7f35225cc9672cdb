/*
 * batch.h
 *		Stores a group of items in an open map.
 */
#ifndef PARTMAP_MAP_BATCH_H
#define PARTMAP_MAP_BATCH_H

#include "map/item.h"
#include "ops/batch.h"

extern void map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime);

#endif
