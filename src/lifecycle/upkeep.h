/*
 * upkeep.h
 *		Decides who resizes a map, and who waits for that.
 */
#ifndef PARTMAP_LIFECYCLE_UPKEEP_H
#define PARTMAP_LIFECYCLE_UPKEEP_H

#include "catalog/handle.h"

extern void upkeep_run(Map *map);
extern void upkeep_reopen(Map *map);
extern bool upkeep_await_resize(Map *map);
extern bool upkeep_request_resize(Map *map);

#endif
