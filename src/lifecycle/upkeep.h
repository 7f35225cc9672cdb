/*
 * upkeep.h
 *		Decides who resizes a map, and who waits for that.
 */
#ifndef PARTMAP_LIFECYCLE_UPKEEP_H
#define PARTMAP_LIFECYCLE_UPKEEP_H

#include "catalog/handle.h"

/* What a resize worker is told. */
typedef struct ResizeJob
{
	Oid database;
	Oid relation;
	int shared_map; /* its number in the registry */
	TimestampTz launched_at;
} ResizeJob;

extern void upkeep_run(Map *map);
extern void upkeep_reopen(Map *map);
extern bool upkeep_await_resize(Map *map);
extern bool upkeep_request_resize(Map *map);
extern void upkeep_worker_arrived(const ResizeJob *job);
extern void upkeep_worker_declined(const Map *map);

#endif
