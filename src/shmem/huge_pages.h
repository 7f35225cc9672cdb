/*
 * huge_pages.h
 *		Has a background worker put segments into huge pages.
 */
#ifndef PARTMAP_SHMEM_HUGE_PAGES_H
#define PARTMAP_SHMEM_HUGE_PAGES_H

#include "shmem/registry.h"

extern void huge_pages_request(SegmentSlot *slot, uint64 id);

#endif
