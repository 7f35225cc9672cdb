/*
 * catalog_state.h
 *		Which version of the catalog a result belongs to.
 */
#ifndef PARTMAP_RESULTS_CATALOG_STATE_H
#define PARTMAP_RESULTS_CATALOG_STATE_H

#include "results/stamps.h"

typedef struct CatalogState
{
	uint64 digest;
	uint64 generation; /* rises when a run in this backend may have met another catalog */
	uint64 invalidations;
	int stale; /* not 0 if an invalidation has come since the digest was made */
} CatalogState;

extern CatalogState catalog_state;

extern void catalog_state_watch(void);
extern bool catalog_state_admit(const StampView *view);
extern bool catalog_state_confirm(uint64 generation);

#endif
