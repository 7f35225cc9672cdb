/*
 * all_items.c
 *		Calls on all the items of an open map.  They can be cancelled between any two steps.
 */
#include "postgres.h"

#include "map/all_items.h"
#include "map/recover.h"
#include "lifecycle/restore.h"
#include "ops/clock.h"
#include "ops/walk.h"

/* The number of items, with expired ones that are not yet removed. */
uint64
map_count(Map *map)
{
	uint64 count;

	(void) MAP_RUN(map, op_count, &count);
	return count;
}

/* Removes all items, and returns how many there were. */
uint64
map_clear(Map *map)
{
	Walk walk = {.kind = WALK_CLEAR};

	restore_forgo(map);
	(void) MAP_RUN(map, op_walk, &walk);
	return walk.removed;
}

/* Removes the expired items, and returns how many there were. */
uint64
map_purge(Map *map)
{
	Walk walk = {.kind = WALK_PURGE, .now = clock_exact()};

	(void) MAP_RUN(map, op_walk, &walk);
	return walk.removed;
}

/* Raises an error at the first invariant that does not hold. */
void
map_verify(Map *map)
{
	Walk walk = {.kind = WALK_VERIFY};

	if (MAP_TRY(map, op_walk, &walk) == OP_DAMAGED)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("map \"%s\" is damaged: %s", map_name(map), walk.problem),
				errdetail("The damage is in shard %u.", walk.shard),
				errhint("Drop the map and create it again, or restart the server."));
}
