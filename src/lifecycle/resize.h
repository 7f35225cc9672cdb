/*
 * resize.h
 *		Gives a map a segment of the size, shards and partitioner that its options call for.
 */
#ifndef PARTMAP_LIFECYCLE_RESIZE_H
#define PARTMAP_LIFECYCLE_RESIZE_H

#include "catalog/handle.h"

extern bool resize_is_due(const Map *map);
extern bool resize_step(Map *map);
extern void resize_put_off(Map *map, TimestampTz until);

#endif
