/*
 * attachment.h
 *		What this backend knows of one map's shared memory.
 *
 * An attachment is all that the operations in src/ops need.  It knows nothing of the catalog, and
 * stays usable outside a transaction.
 */
#ifndef PARTMAP_SHMEM_ATTACHMENT_H
#define PARTMAP_SHMEM_ATTACHMENT_H

#include "shmem/segment.h"

typedef struct Attachment
{
	/* registry_changes() when the rest was looked up; 0 if it must be looked up again. */
	uint64 seen_changes;

	uint64 segment_id; /* 0 without a segment; then "store" is not valid */
	Store store;

	/* Not yet added to the shared map. */
	uint64 hits;
	uint64 misses;
	uint64 bypasses;

	MapIdentity identity;
	SharedMap *shared; /* stands for this map only while its id is shared_id */
	uint64 shared_id;
	bool has_siblings; /* the relation has other shared maps, which may be obsolete */
	SavingState saving;
	StoreGeometry kept_shards;

	Segment *segment;
	Segment *successor; /* while the map is being resized */
	Store successor_store;

	const struct KeyObserver *observer; /* usually NULL: see op_lock_key() */

	dlist_node node; /* in the list of all attachments */
} Attachment;

/* Those options of a map that its stores go by. */
typedef struct StorePolicy
{
	Eviction evict;
	bool sliding;
	bool sees_collections;
} StorePolicy;

extern void attachment_init(Attachment *attachment);
extern void attachment_close(Attachment *attachment);
extern void attachment_reset(Attachment *attachment);
extern void attachment_refresh(Attachment *attachment, MapIdentity identity, StorePolicy policy);
extern void attachment_follow_promotion(Attachment *attachment);
extern void attachment_flush_hits(Attachment *attachment);
extern void attachment_release_retired(void);
extern void attachment_release_all(void);

/* Whether the registry is as it was when the attachment was refreshed. */
static inline bool
attachment_is_current(const Attachment *attachment)
{
	return attachment->seen_changes == registry_changes();
}

#endif
