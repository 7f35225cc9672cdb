/*
 * anchor.h
 *		The one piece of shared state that every backend can find by name.
 */
#ifndef PARTMAP_SHMEM_ANCHOR_H
#define PARTMAP_SHMEM_ANCHOR_H

#include "storage/dsm.h"
#include "storage/lwlock.h"

/*
 * The number of the layout of all that partmap keeps in shared memory.  A new library can be
 * installed under a running server, and must not misread what the old one left.
 */
#define PARTMAP_LAYOUT 3

/* The same in every layout, so that the layout's number can be read. */
#define ANCHOR_NAME "partmap"
#define ANCHOR_BYTES 128

typedef struct Anchor
{
	uint32 layout; /* first, in every layout */
	int shard_tranche;
	int registry_tranche;
	dsm_handle registry; /* guarded by the lock; invalid until the first use of a map */
	LWLock lock;         /* the registry lock */
} Anchor;

extern void anchor_start(void);
extern Anchor *anchor_get(void);

#endif
