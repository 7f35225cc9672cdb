/*
 * reclaim.h
 *		Gives back the memory of maps that are gone.
 */
#ifndef PARTMAP_LIFECYCLE_RECLAIM_H
#define PARTMAP_LIFECYCLE_RECLAIM_H

#include "shmem/registry.h"

extern uint64 reclaim(Oid relation, const SharedMap *building);

extern void reclaim_expect_ddl(bool alters_maps);
extern void reclaim_prepare_commit(void);
extern void reclaim_end_transaction(bool committed);

#endif
