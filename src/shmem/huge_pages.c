/*
 * huge_pages.c
 *		The queue of segments that wait for huge pages.
 *
 * Collapsing takes seconds for each gigabyte, so a worker does it: one for the whole server, which
 * leaves when the queue is empty.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "shmem/huge_pages.h"
#include "shmem/launch.h"

/* A worker that has given no sign of life for so long was never started. */
#define WORKER_SILENCE_MS 10000

static bool
is_live(const SegmentSlot *slot, uint64 id)
{
	return slot->id == id && slot->state == SLOT_LIVE;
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
		huge_pages_resign(NULL);
}

/* Takes a segment from the queue.  If it is empty, returns false, and the worker must leave. */
bool
huge_pages_take(QueuedSegment *segment)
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
bool
huge_pages_report(const QueuedSegment *segment, uint64 bytes)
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
void
huge_pages_resign(const QueuedSegment *unfinished)
{
	registry_lock(LW_EXCLUSIVE);
	registry->collapser_seen_at = 0;
	if (unfinished != NULL && is_live(unfinished->slot, unfinished->id))
		unfinished->slot->collapse = COLLAPSE_QUEUED;
	registry_unlock();
}
