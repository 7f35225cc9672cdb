/*
 * invalidation.c
 *		Operations that keep a loaded value from outlasting the commit that outdates it.
 *
 * fetch/pending.c describes the protocol, and store/fence.c keeps its leases and marks.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/invalidation.h"
#include "ops/locking.h"
#include "ops/ops.h"

typedef struct LeaseCall
{
	const Attachment *attachment;
	MapLease *held;
	const StoreWrite *write;
} LeaseCall;

static StoreStatus
take_lease(const Store *store, const StoreKey *key, void *arg)
{
	LeaseCall *call = arg;

	*call->held = (MapLease){call->attachment->segment_id, fence_take_lease(store, key)};
	return STORE_OK;
}

/*
 * Takes a lease on the key, or shares the one that it has.  This must come before the snapshot
 * that the value is loaded with.  It needs a segment.  After an error the lease need not be ended.
 */
OpStatus
op_take_lease(Attachment *attachment, MapKey *key, MapLease *lease)
{
	return op_apply(attachment, key, true, take_lease, &(LeaseCall){attachment, lease, NULL});
}

static StoreStatus
end_lease(const Store *store, const StoreKey *key, void *arg)
{
	LeaseCall *call = arg;

	if (call->attachment->segment_id != call->held->segment_id ||
		!fence_end_lease(store, key, call->held->lease) || call->write == NULL)
		return STORE_OK;
	if (shard_write(store, key, clock_for_write(call->write->lifetime), call->write) != STORE_AGAIN)
		return STORE_OK;

	/* The lock is let go before the next try, and a delete may come meanwhile. */
	call->held->lease = fence_take_lease(store, key);
	return STORE_AGAIN;
}

/*
 * Ends a lease.  If it was still good and a write is given, does the write.  A value that is too
 * large or finds no room gives OP_OK too, as the caller can still return it.
 */
OpStatus
op_end_lease(Attachment *attachment, MapKey *key, MapLease *lease, const StoreWrite *write)
{
	return op_apply(attachment, key, false, end_lease, &(LeaseCall){attachment, lease, write});
}

/*
 * Does a step of a commit to one key.  The map has a segment and the caller holds its gate, so the
 * attachment goes stale only if the map is gone, and then nothing is done.  Cannot fail.
 */
void
op_commit_key(Attachment *attachment, Bytes bytes, CommitStep step)
{
	const Store *store = &attachment->store;
	StoreKey key;

	Assert(attachment->segment_id != 0);
	store_key(&store->geometry, bytes.data, (uint32) bytes.len, &key);
	if (!op_lock_shard(attachment, key.shard, LW_EXCLUSIVE))
		return;
	if (step == COMMIT_DELETE)
		(void) shard_delete(store, &key, clock_fast());
	fence_mark_key(store, &key, step == COMMIT_MARK);
	op_unlock_shard(attachment, key.shard);
}

static void
commit_shard(Attachment *attachment, uint32 shard, CommitStep step)
{
	const Store *store = &attachment->store;
	StoreStatus status = STORE_AGAIN;
	uint32 progress = 0;
	uint64 removed = 0;

	while (status == STORE_AGAIN && op_lock_shard(attachment, shard, LW_EXCLUSIVE))
	{
		status = step == COMMIT_DELETE ? shard_clear(store, shard, &progress, &removed) : STORE_OK;
		if (status == STORE_OK)
			fence_mark_shard(store, shard, step == COMMIT_MARK);
		op_unlock_shard(attachment, shard);
	}
}

/* As op_commit_key(), for a commit that clears the map. */
void
op_commit_all_keys(Attachment *attachment, CommitStep step)
{
	Assert(attachment->segment_id != 0);
	for (uint32 shard = 0; shard < attachment->store.geometry.shards; shard++)
		commit_shard(attachment, shard, step);
}
