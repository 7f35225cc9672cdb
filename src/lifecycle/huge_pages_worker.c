/*
 * huge_pages_worker.c
 *		The background worker that puts segments into huge pages.
 *
 * It connects to no database and is not counted among a segment's users, so it holds up neither a
 * DROP DATABASE nor the reuse of a dropped map's share of partmap.max_memory.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"

#include "shmem/huge_pages.h"
#include "shmem/launch.h"
#include "shmem/view.h"

/* The kernel answers EAGAIN if a page of the range is in use just then, which soon passes. */
#define TRIES 10
#define RETRY_USECS 1000

/* After so many ranges in a row, the kernel is taken to have no huge pages to give. */
#define MAX_FAILURES 8

PGDLLEXPORT void partmap_huge_pages_main(Datum argument);

static QueuedSegment current;

static bool
collapse_range(View view, Size offset)
{
	int error = view_collapse(view, offset);

	for (int tries = 1; tries < TRIES && error == EAGAIN; tries++)
	{
		pg_usleep(RETRY_USECS);
		error = view_collapse(view, offset);
	}
	return error == 0;
}

static View
view_of(const QueuedSegment *segment)
{
	/* The handle may have passed to another segment.  Reporting finds that out, before any use. */
	dsm_segment *mapping =
		dsm_find_mapping(segment->handle) == NULL ? dsm_attach(segment->handle) : NULL;
	View view = {0};

	if (mapping != NULL)
	{
		view = view_create(mapping);
		dsm_detach(mapping);
	}
	return view;
}

static void
collapse_segment(const QueuedSegment *segment)
{
	View view = view_of(segment);
	uint64 collapsed = 0;
	int failures = 0;

	for (Size offset = 0; huge_pages_report(segment, collapsed) &&
						  offset + HUGE_PAGE_BYTES <= view.bytes && failures < MAX_FAILURES;
		 offset += HUGE_PAGE_BYTES)
	{
		CHECK_FOR_INTERRUPTS();
		if (collapse_range(view, offset))
		{
			collapsed += HUGE_PAGE_BYTES;
			failures = 0;
		}
		else
			failures++;
	}
	view_remove(view);
}

static void
before_exit(int code, Datum arg)
{
	if (current.slot != NULL)
		huge_pages_resign(&current);
}

/* The worker's main function. */
void
partmap_huge_pages_main(Datum argument)
{
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	if (!registry_attach(false))
		return;
	before_shmem_exit(before_exit, 0);
	while (huge_pages_take(&current))
		collapse_segment(&current);
}
