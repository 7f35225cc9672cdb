/*
 * locking.c
 *		Locks a shard for an operation, and repeats its changes in the successor during a resize.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"

/*
 * For op_lock_shard(), on a shard that is mirrored or frozen.  Unless the attachment has the
 * successor that the shard names, this releases the lock and returns false.
 */
pg_noinline bool
op_begin_mirroring(Attachment *attachment, ShardLock *lock)
{
	Assert(LWLockHeldByMe(&lock->lock));
	if (attachment->successor == NULL || lock->mirrored_to != segment_tag(attachment->successor))
	{
		LWLockRelease(&lock->lock);
		return false;
	}
	attachment->store.on_change = op_mirror_key;
	attachment->store.on_change_arg = attachment;
	return true;
}

/*
 * Repeats a key's state in the successor of the attachment "arg".  The caller holds the key's lock
 * in the segment.  An item that finds no room there is counted in the successor's slot.
 */
void
op_mirror_key(void *arg, const StoreKey *key, bool removed)
{
	Attachment *attachment = arg;
	const Store *successor = &attachment->successor_store;
	const Store *source = removed ? NULL : &attachment->store;
	SegmentSlot *slot = attachment->successor->slot;
	StoreKey copy;
	bool refused;
	StoreStatus status;

	Assert(LWLockHeldByMe(&shard_lock(&attachment->store, key->shard)->lock));
	store_key(&successor->geometry, key->data, key->len, &copy);
	do
	{
		ShardLock *lock = shard_lock_acquire(successor, copy.shard, LW_EXCLUSIVE);

		status = shard_copy(successor, &copy, clock_fast(), source, key);
		LWLockRelease(&lock->lock);
	} while (status == STORE_AGAIN);

	refused = status == STORE_FULL || status == STORE_TOO_LARGE;
	if (refused)
		pg_atomic_fetch_add_u32(&slot->refused, 1);
	if (pg_atomic_read_u32(&slot->risks_lasting) == 0 &&
		(successor->evict == EVICT_ANY || (refused && shard_weigh(source, key).lasting)))
		pg_atomic_write_u32(&slot->risks_lasting, 1);
}

/* The status of an operation on an attachment that has no segment. */
OpStatus
op_without_segment(const Attachment *attachment, bool may_store)
{
	if (!attachment_is_current(attachment))
		return OP_STALE;
	return may_store ? OP_NO_SEGMENT : OP_ABSENT;
}

/* Locates a key and locks its shard.  The lock is held only if the result is OP_OK. */
OpStatus
op_lock_key(Attachment *attachment, MapKey *key, LWLockMode mode, bool may_store)
{
	if (unlikely(attachment->segment_id == 0))
		return op_without_segment(attachment, may_store);
	op_locate(attachment, key);
	return likely(op_lock_shard(attachment, key->located.shard, mode)) ? OP_OK : OP_STALE;
}
