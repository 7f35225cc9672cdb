/*
 * huge_pages.c
 *		Has a background worker put segments into huge pages.
 *
 * Collapsing takes seconds for each gigabyte, so a worker does it: one for the whole server, which
 * leaves when the queue is empty.  It connects to no database and is not counted among a segment's
 * users, so it holds up neither a DROP DATABASE nor the reuse of a dropped map's share of
 * partmap.max_memory.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"
#include "utils/timestamp.h"

#include "shmem/huge_pages.h"
#include "shmem/launch.h"
#include "shmem/dsm_space.h"

/* A worker that has given no sign of life for so long was never started. */
#define WORKER_SILENCE_MS 10000

/* The kernel answers EAGAIN if a page of the range is in use just then, which soon passes. */
#define TRIES 10
#define RETRY_USECS 1000

/* After so many ranges in a row, the kernel is taken to have no huge pages to give. */
#define MAX_FAILURES 8

PGDLLEXPORT void partmap_huge_pages_main(Datum argument);

/* A segment as the huge page worker took it from the queue. */
typedef struct QueuedSegment
{
	SegmentSlot *slot;
	uint64 id;
	dsm_handle handle;
} QueuedSegment;

static QueuedSegment current;

static bool
is_live(const SegmentSlot *slot, uint64 id)
{
	return slot->id == id && slot->state == SLOT_LIVE;
}

/* Takes a segment from the queue.  If it is empty, returns false, and the worker must leave. */
static bool
take_from_queue(QueuedSegment *segment)
{
	*segment = (QueuedSegment){0};
	registry_lock(LW_EXCLUSIVE);
	for (int i = 0; i < registry->slot_count && segment->slot == NULL; i++)
	{
		SegmentSlot *slot = registry_slot(i);

		if (slot->state == SLOT_LIVE && slot->collapse == COLLAPSE_QUEUED)
		{
			slot->collapse = COLLAPSE_TAKEN;
			*segment = (QueuedSegment){slot, slot->id, slot->handle};
		}
	}
	if (segment->slot == NULL)
		registry->collapser_seen_at = 0;
	registry_unlock();
	return segment->slot != NULL;
}

/* Notes how much of the segment has huge pages by now.  Returns false if it has been retired. */
static bool
report_progress(const QueuedSegment *segment, uint64 bytes)
{
	TimestampTz now = GetCurrentTimestamp();
	bool live;

	registry_lock(LW_EXCLUSIVE);
	registry->collapser_seen_at = now;
	live = is_live(segment->slot, segment->id);
	if (live)
		segment->slot->huge_page_bytes = bytes;
	registry_unlock();
	return live;
}

/* Notes that there is no worker, and puts back the segment that it was at, if any.  Cannot fail. */
static void
resign(const QueuedSegment *unfinished)
{
	registry_lock(LW_EXCLUSIVE);
	registry->collapser_seen_at = 0;
	if (unfinished != NULL && is_live(unfinished->slot, unfinished->id))
		unfinished->slot->collapse = COLLAPSE_QUEUED;
	registry_unlock();
}

/*
 * Queues a segment, unless it has had its turn, and starts the worker if there is none.  With no
 * worker slot free, the segment stays queued for the next request.  Call it without the lock.
 */
void
huge_pages_request(SegmentSlot *slot, uint64 id)
{
	static const WorkerSpec spec = {.type = "partmap huge pages",
									.function = "partmap_huge_pages_main"};
	TimestampTz now;
	BackgroundWorkerHandle *worker;
	bool launch = false;

	/* A look without the lock, which spares nearly every caller the rest. */
	if (slot->collapse == COLLAPSE_TAKEN)
		return;

	now = GetCurrentTimestamp();
	registry_lock(LW_EXCLUSIVE);
	if (is_live(slot, id) && slot->collapse != COLLAPSE_TAKEN)
	{
		slot->collapse = COLLAPSE_QUEUED;
		launch = TimestampDifferenceExceeds(registry->collapser_seen_at, now, WORKER_SILENCE_MS);
		if (launch)
			registry->collapser_seen_at = now;
	}
	registry_unlock();
	if (!launch)
		return;

	worker = launch_worker(&spec);
	if (worker != NULL)
		pfree(worker);
	else
		resign(NULL);
}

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

/* Maps the segment without attaching to it.  The view is empty if the segment is gone. */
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

	for (Size offset = 0; report_progress(segment, collapsed) &&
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
		resign(&current);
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
	while (take_from_queue(&current))
		collapse_segment(&current);
}
