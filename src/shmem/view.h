/*
 * view.h
 *		A second mapping of a DSM segment, at an address where huge pages can back it.
 */
#ifndef PARTMAP_SHMEM_VIEW_H
#define PARTMAP_SHMEM_VIEW_H

#include "storage/dsm.h"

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
