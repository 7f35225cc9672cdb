/*
 * move.h
 *		Copies a map's items and counters to its successor.  The caller holds the builder lock.
 */
#ifndef PARTMAP_LIFECYCLE_MOVE_H
#define PARTMAP_LIFECYCLE_MOVE_H

#include "catalog/handle.h"

extern bool move_items(Map *map);
extern bool move_has_failed(const Map *map);
extern void move_carry_over(Map *map);

#endif
