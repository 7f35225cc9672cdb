/*
 * reclaim.h
 *		Gives back the memory of maps that are gone.
 */
#ifndef PARTMAP_RECLAIM_H
#define PARTMAP_RECLAIM_H

#include "map/registry.h"

extern uint64 reclaim_database_stamp(Oid database);
extern uint64 reclaim(Oid relation, const Entry *building);

extern void reclaim_expect_ddl(bool alters_maps);
extern void reclaim_prepare_commit(void);
extern void reclaim_end_transaction(bool committed);

#endif
