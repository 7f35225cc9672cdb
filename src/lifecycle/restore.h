/*
 * restore.h
 *		Loads a map's saved file at its first use.
 */
#ifndef PARTMAP_LIFECYCLE_RESTORE_H
#define PARTMAP_LIFECYCLE_RESTORE_H

#include "catalog/handle.h"

extern void restore_settle_slow(Map *map);
extern bool restore_without_file(Map *map);
extern void restore_forgo(Oid relation);

/* Whether the map may have items in a file, so that neither a miss nor a delete can be trusted. */
static inline bool
restore_is_due(const Map *map)
{
	return !map->attachment.saving.restored;
}

/*
 * Makes a current handle fit for use: loads the map's file if there is one, and has the map saved
 * if its options say so.  The handle is current afterwards.  It waits for a load by another
 * backend.  A file that cannot be loaded gives a WARNING and an empty map.
 */
static inline void
restore_settle(Map *map)
{
	if (unlikely(restore_is_due(map) || map->definition.options.save ||
				 map->attachment.saving.enlisted))
		restore_settle_slow(map);
}

#endif
