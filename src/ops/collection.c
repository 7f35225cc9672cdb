/*
 * collection.c
 *		Operations on one hash, set, sorted set or list.
 *
 * A search follows too many references to do without the lock, so a read shares it.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/collection.h"
#include "ops/locking.h"
#include "ops/ops.h"
#include "store/collection_item.h"

/* Runs the action as on an absent key, and stores nothing.  Gives OP_OK or OP_SHORT. */
OpStatus
op_on_no_members(const CollectionOp *op)
{
	collection_open_empty(op->handle, op->kind, 0);
	return collection_change(op->handle, op->action, op->arg) ? OP_OK : OP_SHORT;
}

/* Opens the key's collection, or an empty one, which is STORE_ABSENT. */
static StoreStatus
open_collection(const Store *store, const StoreKey *key, Ticks now, const CollectionOp *op,
				StoredCollection *stored)
{
	StoreStatus status =
		op->access == ACCESS_REPLACE
			? STORE_ABSENT
			: shard_open_collection(store, key, now, op->flags, op->handle, stored);

	if (status == STORE_ABSENT || status == STORE_EXPIRED)
		store_open_empty_collection(store, op->handle, op->kind);
	else if (status == STORE_OK && op->kind != 0 && op->handle->kind != op->kind)
		return STORE_WRONG_TYPE;
	return status;
}

static StoreStatus
change_collection(const Store *store, const StoreKey *key, void *arg)
{
	const CollectionOp *op = arg;
	Ticks now = clock_for_write(op->lifetime);
	StoredCollection stored;
	StoreStatus status = open_collection(store, key, now, op, &stored);

	if (status == STORE_EXPIRED)
		(void) shard_reap(store, key, now);
	else if (status != STORE_OK && status != STORE_ABSENT)
		return status;

	op->handle->changed = op->access == ACCESS_REPLACE;
	if (!collection_change(op->handle, op->action, op->arg))
		return STORE_SHORT;
	if (!op->handle->changed)
		return STORE_OK;
	return shard_write_collection(store, key, now, op->handle, op->lifetime,
								  op->access != ACCESS_REPLACE);
}

/* Gives STORE_EXPIRED, before the action, for an item that the mode does not let it remove. */
static StoreStatus
read_collection(Attachment *attachment, const StoreKey *key, const CollectionOp *op,
				LWLockMode mode)
{
	const Store *store = &attachment->store;
	Ticks now = mode == LW_EXCLUSIVE ? clock_exact() : clock_fast();
	bool is_use = (op->flags & READ_USE) != 0;
	StoredCollection stored;
	StoreStatus status = open_collection(store, key, now, op, &stored);

	if (status == STORE_EXPIRED && mode == LW_EXCLUSIVE)
		status = shard_reap(store, key, now);
	if (status != STORE_OK && status != STORE_ABSENT)
		return status;

	op->action(op->handle, op->arg);
	if (status == STORE_OK && is_use && store->sliding &&
		shard_touch(store, key, now) == STORE_AGAIN)
		return STORE_AGAIN;
	attachment->hits += is_use && status == STORE_OK;
	attachment->misses += is_use && status == STORE_ABSENT;
	return STORE_OK;
}

static OpStatus
read_locked(Attachment *attachment, MapKey *key, const CollectionOp *op, LWLockMode mode)
{
	OpStatus status = op_lock_key(attachment, key, mode, false);

	if (unlikely(status != OP_OK))
		return status;
	status = (OpStatus) read_collection(attachment, &key->located, op, mode);
	op_unlock_key(attachment, key);
	return status;
}

/*
 * Runs an action on the key's collection, which has no members if the key is absent, and stores
 * what it has changed.  A collection that is left empty is deleted.
 *
 * With any status but OP_OK nothing has changed.  OP_WRONG_TYPE says that the key has another kind
 * of item, and OP_SHORT that the handle needs more memory.  The rest are as of op_write().
 */
OpStatus
op_collection(Attachment *attachment, MapKey *key, CollectionOp *op)
{
	bool is_use = (op->flags & READ_USE) != 0;
	OpStatus status;

	if (op->access != ACCESS_READ)
		status = op_apply(attachment, key, false, change_collection, op);
	else
	{
		status = read_locked(attachment, key, op,
							 attachment->store.sliding && is_use ? LW_EXCLUSIVE : LW_SHARED);
		if (unlikely(status == (OpStatus) STORE_EXPIRED))
			status = read_locked(attachment, key, op, LW_EXCLUSIVE);
	}
	if (likely(status != OP_ABSENT))
		return status;

	/* A map without a segment is given one only when there is something to store. */
	attachment->misses += is_use;
	if (op_on_no_members(op) == OP_SHORT || (op->handle->changed && op->handle->count > 0))
		return OP_NO_SEGMENT;
	return OP_OK;
}
