/*
 * huge_pages.h
 *		The queue of segments that wait for huge pages.
 */
#ifndef PARTMAP_SHMEM_HUGE_PAGES_H
#define PARTMAP_SHMEM_HUGE_PAGES_H

#include "shmem/registry.h"

/* A segment as the huge page worker took it from the queue. */
typedef struct QueuedSegment
{
	SegmentSlot *slot;
	uint64 id;
	dsm_handle handle;
} QueuedSegment;

extern void huge_pages_request(SegmentSlot *slot, uint64 id);

/* For the worker. */
extern bool huge_pages_take(QueuedSegment *segment);
extern bool huge_pages_report(const QueuedSegment *segment, uint64 bytes);
extern void huge_pages_resign(const QueuedSegment *unfinished);

#endif
