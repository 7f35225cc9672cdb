/*
 * locking.h
 *		How operations lock a shard.  Private to src/ops.
 */
#ifndef PARTMAP_OPS_LOCKING_H
#define PARTMAP_OPS_LOCKING_H

#include "ops/ops.h"

/*
 * Runs with the shard's lock held exclusively, so it must not fail, allocate or take long.  If it
 * returns STORE_AGAIN, it is run again from the start under a new hold of the lock.
 */
typedef StoreStatus (*ItemAction)(const Store *store, const StoreKey *key, void *arg);

extern OpStatus op_apply(Attachment *attachment, MapKey *key, bool may_store, ItemAction action,
						 void *arg);
/*
 * Is called just after op_lock_key() has taken a lock exclusively, and just before op_unlock_key()
 * releases any.  It must not fail, allocate or change the store.  If "before" returns anything but
 * OP_OK, the operation does nothing and has that status.
 */
typedef struct KeyObserver
{
	OpStatus (*before)(Attachment *attachment, const StoreKey *key);
	void (*after)(Attachment *attachment, const StoreKey *key);
} KeyObserver;

extern bool op_begin_mirroring(Attachment *attachment, ShardLock *lock);
extern void op_mirror_key(void *arg, const StoreKey *key, bool removed);
extern OpStatus op_without_segment(const Attachment *attachment, bool may_store);
extern OpStatus op_lock_key(Attachment *attachment, MapKey *key, LWLockMode mode, bool may_store);

/*
 * Takes the lock of a shard in the attachment's segment, which must exist.  Returns false, with no
 * lock held, if the attachment is stale.
 */
static inline bool
op_lock_shard(Attachment *attachment, uint32 shard, LWLockMode mode)
{
	ShardLock *lock = shard_lock_acquire(&attachment->store, shard, mode);

	attachment->store.on_change = NULL;
	return likely(lock->mirrored_to == 0) || op_begin_mirroring(attachment, lock);
}

/* Releases the lock that op_lock_shard() has taken. */
static inline void
op_unlock_shard(const Attachment *attachment, uint32 shard)
{
	Assert(LWLockHeldByMe(&shard_lock(&attachment->store, shard)->lock));
	LWLockRelease(&shard_lock(&attachment->store, shard)->lock);
}

/* Releases the lock that op_lock_key() has taken. */
static inline void
op_unlock_key(Attachment *attachment, const MapKey *key)
{
	if (unlikely(attachment->observer != NULL))
		attachment->observer->after(attachment, &key->located);
	op_unlock_shard(attachment, key->located.shard);
}

#endif
