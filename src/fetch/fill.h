/*
 * fill.h
 *		Stores a loaded value, unless its key was invalidated during the load.
 */
#ifndef PARTMAP_FETCH_FILL_H
#define PARTMAP_FETCH_FILL_H

#include "calls/item.h"

/* What a loader must show for its result to be stored. */
typedef struct FillTicket
{
	uint64 segment_id;
	uint64 generation;
} FillTicket;

extern FillTicket map_begin_fill(Map *map, MapKey *key);
extern bool map_finish_fill(Map *map, MapKey *key, FillTicket ticket, const StoreWrite *write);

#endif
