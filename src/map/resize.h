/*
 * resize.h
 *		Brings a map's shared memory in line with its committed definition.
 */
#ifndef PARTMAP_MAP_RESIZE_H
#define PARTMAP_MAP_RESIZE_H

#include "map/handle.h"

extern void resize_settle(Map *map);

#endif
