/*
 * watch.c
 *		Finds out whether a key has changed since some moment.
 *
 * No writer tells the watchers.  An item's version never recurs, so comparing that shows any write
 * and any removal, whoever made it.  The little that leaves no trace is noticed by the key's fence,
 * while that has room for the watch.  Without it, an absent key counts as changed if anything has
 * been written to its shard.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/watch.h"
#include "ops/ops.h"

/* All of a KeyWatch but its serial number.  The caller holds the key's lock. */
static KeyWatch
look_at(const Attachment *attachment, const StoreKey *key)
{
	const Store *store = &attachment->store;
	KeyWatch state = {.segment_id = attachment->segment_id,
					  .shard = key->shard,
					  .last_version = shard_last_version(store, key->shard)};
	ItemInfo info;

	if (shard_read(store, key, clock_exact(), READ_NO_VALUE, NULL, 0, &info) == STORE_OK)
	{
		state.version = info.version;
		state.lifetime = info.lifetime;
		state.deadline = store->sliding ? 0 : info.deadline;
	}
	return state;
}

/* Begins a watch.  After OP_OK it must be ended with op_unwatch(). */
OpStatus
op_watch(Attachment *attachment, MapKey *key, KeyWatch *watch)
{
	OpStatus status = op_lock_key(attachment, key, LW_EXCLUSIVE, false);

	*watch = (KeyWatch){0};
	if (status != OP_OK)
		return status == OP_ABSENT ? OP_OK : status;
	*watch = look_at(attachment, &key->located);
	watch->serial = fence_begin_watch(&attachment->store, &key->located);
	op_unlock_key(attachment, key);
	return OP_OK;
}

/* Gives OP_REFUSED if the key has changed since the watch began, and OP_OK if it has not. */
OpStatus
op_check_watch(Attachment *attachment, MapKey *key, const KeyWatch *watch)
{
	OpStatus status = op_lock_key(attachment, key, LW_SHARED, false);
	WatchState fence = WATCH_LOST;
	KeyWatch now;

	if (status == OP_ABSENT)
		return watch->segment_id == 0 ? OP_OK : OP_REFUSED;
	if (status != OP_OK)
		return status;
	now = look_at(attachment, &key->located);
	if (now.segment_id == watch->segment_id)
		fence = fence_check_watch(&attachment->store, &key->located, watch->serial);
	op_unlock_key(attachment, key);

	if (fence == WATCH_DISTURBED || now.version != watch->version ||
		now.lifetime != watch->lifetime || now.deadline != watch->deadline)
		return OP_REFUSED;
	if (fence == WATCH_LOST && now.version == 0 &&
		(now.segment_id != watch->segment_id || now.last_version != watch->last_version))
		return OP_REFUSED;
	return OP_OK;
}

static StoreStatus
disturb(const Store *store, const StoreKey *key, void *arg)
{
	fence_disturb_watch(store, key);
	return STORE_OK;
}

/* Tells the key's watchers of a write whose item was not worth storing. */
OpStatus
op_disturb_watch(Attachment *attachment, MapKey *key)
{
	return op_apply(attachment, key, false, disturb, NULL);
}

/* Ends a watch.  One that is never ended only makes writes to its shard a little slower. */
void
op_unwatch(Attachment *attachment, const KeyWatch *watch)
{
	if (watch->segment_id == 0 || watch->segment_id != attachment->segment_id ||
		!op_lock_shard(attachment, watch->shard, LW_EXCLUSIVE))
		return;
	fence_end_watch(&attachment->store, watch->shard);
	op_unlock_shard(attachment, watch->shard);
}
