/*
 * restore.h
 *		Loads a map's saved file at its first use.
 */
#ifndef PARTMAP_LIFECYCLE_RESTORE_H
#define PARTMAP_LIFECYCLE_RESTORE_H

#include "catalog/handle.h"

extern void restore_settle_slow(Map *map);
extern bool restore_without_file(Map *map);
extern void restore_or_build(Map *map);
extern void restore_forgo(Map *map);

/* Whether the map may have items in a file, so that neither a miss nor a delete can be trusted. */
static inline bool
restore_is_due(const Map *map)
{
	return !map->attachment.saving.restored;
}

/* Whether that is so because the file has found no memory.  Ask after restore_settle(). */
static inline bool
restore_lacks_memory(const Map *map)
{
	return restore_is_due(map) && map->load_failed_in != 0;
}

/*
 * Makes a current handle fit for use: loads the map's file if there is one, and has the map saved
 * if its options say so.  The handle is current afterwards.  It waits for a load by another
 * backend.  A damaged file gives a WARNING and an empty map.  One that finds no memory gives a
 * WARNING too, and restore_lacks_memory() is then true.
 */
static inline void
restore_settle(Map *map)
{
	if (unlikely(restore_is_due(map) || map->definition.options.save ||
				 map->attachment.saving.enlisted))
		restore_settle_slow(map);
}

#endif
