/*
 * invalidation.h
 *		Operations that keep a loaded value from outlasting the commit that outdates it.
 */
#ifndef PARTMAP_OPS_INVALIDATION_H
#define PARTMAP_OPS_INVALIDATION_H

#include "ops/bytes.h"
#include "ops/ops.h"

/*
 * The right to store the result of a load, which a delete of the key takes away.  It is good only
 * in the segment that granted it.
 */
typedef struct MapLease
{
	uint64 segment_id;
	Lease lease;
} MapLease;

/* What a commit does to the keys that it deletes. */
typedef enum CommitStep
{
	COMMIT_MARK,
	COMMIT_UNMARK,
	COMMIT_DELETE, /* and unmark */
} CommitStep;

extern OpStatus op_take_lease(Attachment *attachment, MapKey *key, MapLease *lease);
extern OpStatus op_end_lease(Attachment *attachment, MapKey *key, MapLease *lease,
							 const StoreWrite *write);
extern void op_commit_key(Attachment *attachment, Bytes bytes, CommitStep step);
extern void op_commit_all_keys(Attachment *attachment, CommitStep step);

/* Whether the two were shares of one lease, which therefore did not end between them. */
static inline bool
lease_is_same(MapLease one, MapLease other)
{
	return one.segment_id == other.segment_id && one.lease.serial == other.lease.serial;
}

#endif
