/*
 * attachment.c
 *		What this backend knows of one map's shared memory.
 *
 * The registry counts its changes.  An attachment is current while that count is the one that it
 * saw, so checking it costs one read of shared memory and no lock.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "shmem/attachment.h"
#include "shmem/huge_pages.h"

static dlist_head attachments = DLIST_STATIC_INIT(attachments);

/* registry_changes() when retired segments were last looked for. */
static uint64 released_changes;

/* Sets up an attachment to nothing.  It must stay in place until attachment_close(). */
void
attachment_init(Attachment *attachment)
{
	*attachment = (Attachment){0};
	dlist_push_head(&attachments, &attachment->node);
}

/* Ends the use of an attachment.  Its segments stay mapped.  Cannot fail. */
void
attachment_close(Attachment *attachment)
{
	dlist_delete(&attachment->node);
}

/* Forgets the segments, so that every operation finds the attachment stale.  Cannot fail. */
void
attachment_reset(Attachment *attachment)
{
	attachment->segment = attachment->successor = NULL;
	attachment->segment_id = 0;
	attachment->seen_changes = 0;
}

/* Adds this backend's hits and misses to the shared counts.  Cannot fail. */
void
attachment_flush_hits(Attachment *attachment)
{
	if ((attachment->hits | attachment->misses | attachment->bypasses) != 0 && registry != NULL &&
		attachment->shared != NULL && attachment->shared->id == attachment->shared_id)
	{
		HitStripe *stripe = &registry_stripes(attachment->shared)[MyProcPid % HIT_STRIPES];

		if (attachment->hits > 0)
			pg_atomic_fetch_add_u64(&stripe->hits, (int64) attachment->hits);
		if (attachment->misses > 0)
			pg_atomic_fetch_add_u64(&stripe->misses, (int64) attachment->misses);
		if (attachment->bypasses > 0)
			pg_atomic_fetch_add_u64(&stripe->bypasses, (int64) attachment->bypasses);
	}
	attachment->hits = attachment->misses = attachment->bypasses = 0;
}

/* Takes a segment that is about to be unmapped out of every attachment. */
static void
before_detach(const Segment *segment)
{
	dlist_iter iter;

	dlist_foreach(iter, &attachments)
	{
		Attachment *attachment = dlist_container(Attachment, node, iter.cur);

		if (attachment->segment == segment)
			attachment_reset(attachment);
		else if (attachment->successor == segment)
			attachment->successor = NULL;
	}
}

/* Unmaps the segments that no map has any more, and resets their attachments.  Cannot fail. */
void
attachment_release_retired(void)
{
	if (registry == NULL || released_changes == registry_changes())
		return;
	released_changes = registry_changes();
	segment_release(true, before_detach);
}

/* Unmaps all segments, and resets all attachments.  Cannot fail. */
void
attachment_release_all(void)
{
	if (registry != NULL)
		segment_release(false, before_detach);
}

/* A slot as it was under the registry lock. */
typedef struct Sighting
{
	SegmentSlot *slot; /* NULL if there was no live segment */
	uint64 id;
	dsm_handle handle;
	Segment *segment;
} Sighting;

/* Notes a slot, or NO_SLOT, for attach_sighted() to use once the registry lock is released. */
static Sighting
sight(int number)
{
	SegmentSlot *slot = number != NO_SLOT ? registry_slot(number) : NULL;

	Assert(registry_is_locked(LW_SHARED));
	if (slot == NULL || slot->state != SLOT_LIVE)
		return (Sighting){0};
	return (Sighting){.slot = slot, .id = slot->id, .handle = slot->handle};
}

/* Maps the segment, if one was seen.  False if it has been retired since. */
static bool
attach_sighted(Sighting *seen)
{
	if (seen->slot != NULL)
		seen->segment = segment_attach(seen->slot, seen->id, seen->handle);
	return seen->slot == NULL || seen->segment != NULL;
}

static void
open_store(const Segment *segment, StorePolicy policy, Store *store)
{
	if (segment == NULL)
		return;
	segment_open_store(segment, store);
	store->evict = policy.evict;
	store->sliding = policy.sliding;
	store->sees_collections = policy.sees_collections;
	store->keep_provisional = RecoveryInProgress();
}

/*
 * Finds or makes the shared map with this identity, and maps its segments.  The caller has attached
 * the registry, and holds no LWLock.  It can unmap retired segments of any map.  If it raises an
 * error, the attachment is left stale.
 */
void
attachment_refresh(Attachment *attachment, MapIdentity identity, StorePolicy policy)
{
	Sighting segment;
	Sighting successor;
	uint64 changes;

	Assert(registry != NULL && !registry_is_locked(LW_SHARED));
	attachment_flush_hits(attachment);
	attachment_reset(attachment);
	attachment->identity = identity;
	do
	{
		CHECK_FOR_INTERRUPTS();
		attachment_release_retired();

		registry_lock(LW_SHARED);
		attachment->shared = registry_find(&identity);
		if (attachment->shared == NULL)
		{
			registry_unlock();
			registry_lock(LW_EXCLUSIVE);
			attachment->shared = registry_enter(&identity);
		}
		attachment->shared_id = attachment->shared->id;
		attachment->has_siblings = registry_has_siblings(attachment->shared);
		attachment->saving = attachment->shared->saving;
		attachment->kept_shards = attachment->shared->kept_shards;
		segment = sight(attachment->shared->segment);
		successor = sight(attachment->shared->successor);
		changes = registry_changes();
		registry_unlock();
	} while (!attach_sighted(&segment) || !attach_sighted(&successor));

	attachment->segment = segment.segment;
	attachment->segment_id = segment.id;
	attachment->successor = successor.segment;
	open_store(segment.segment, policy, &attachment->store);
	if (successor.segment != NULL && successor.segment->plan.keeps_all)
		policy.evict = EVICT_NONE;
	open_store(successor.segment, policy, &attachment->successor_store);
	attachment->seen_changes = changes;

	if (segment.segment != NULL && segment.segment->view.address != NULL)
		huge_pages_request(segment.slot, segment.id);
}

/* Once a standby is promoted, the items that it loaded on its own count as expired. */
void
attachment_follow_promotion(Attachment *attachment)
{
	if (unlikely(attachment->store.keep_provisional) && !RecoveryInProgress())
		attachment->store.keep_provisional = attachment->successor_store.keep_provisional = false;
}
