/*
 * resize.h
 *		Brings a map's shared memory in line with its committed definition.
 */
#ifndef PARTMAP_RESIZE_H
#define PARTMAP_RESIZE_H

#include "map/map.h"

extern bool resize_settle(Map *map);

#endif
