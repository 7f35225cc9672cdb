/*
 * dsm_space.h
 *		Takes dynamic shared memory without starving the server of it, and maps it for huge pages.
 */
#ifndef PARTMAP_SHMEM_DSM_SPACE_H
#define PARTMAP_SHMEM_DSM_SPACE_H

#include "storage/dsm.h"

/* Segments carved from min_dynamic_shared_memory have odd handles. */
static inline bool
space_is_preallocated(dsm_handle handle)
{
	return (handle & 1) != 0;
}

extern char *size_pretty(uint64 bytes);
extern uint64 space_total(void);
extern uint64 space_free(void);
extern uint64 space_preallocated(void);
extern void space_lock(void);
extern void space_unlock(void);
extern dsm_segment *space_create(Size bytes, uint64 preallocated_in_use, const char *purpose);

#define HUGE_PAGE_BYTES ((Size) 2 << 20)

/* It keeps the memory allocated, even once every process has detached from the segment. */
typedef struct View
{
	char *address; /* NULL if there is no view */
	Size bytes;
} View;

extern View view_create(dsm_segment *mapping);
extern void view_remove(View view);
extern int view_collapse(View view, Size offset);

#endif
