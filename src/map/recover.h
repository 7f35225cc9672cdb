/*
 * recover.h
 *		Runs an operation to its end for an SQL caller, who may wait and can be given an error.
 */
#ifndef PARTMAP_MAP_RECOVER_H
#define PARTMAP_MAP_RECOVER_H

#include "map/open.h"
#include "ops/status.h"

extern bool map_recover(Map *map, OpStatus status);
extern bool map_await_room(Map *map);
extern OpStatus map_check_status(const Map *map, OpStatus status);
extern bool map_has_segment(Map *map);

/*
 * Calls operation(&map->attachment, ...) again and again, recovering in between, and yields the
 * first status that map_recover() cannot mend.  The arguments are evaluated at each call.
 */
#define MAP_TRY(map, operation, ...)                                                               \
	__extension__({                                                                                \
		OpStatus status_;                                                                          \
                                                                                                   \
		do                                                                                         \
			status_ = operation(&(map)->attachment, __VA_ARGS__);                                  \
		while (unlikely(status_ != OP_OK) && map_recover(map, status_));                           \
		status_;                                                                                   \
	})

/* As MAP_TRY(), but a full map and a damaged one are errors. */
#define MAP_RUN(map, operation, ...) map_check_status(map, MAP_TRY(map, operation, __VA_ARGS__))

#endif
