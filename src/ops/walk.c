/*
 * walk.c
 *		Operations on all the items of a map.
 *
 * They go in bounded steps, each under one lock.
 */
#include "postgres.h"

#include "ops/locking.h"
#include "ops/walk.h"

/* Counts the items, with expired ones that are not yet removed.  It takes no lock. */
OpStatus
op_count(const Attachment *attachment, uint64 *count)
{
	*count = 0;
	if (attachment->segment_id == 0)
		return attachment_is_current(attachment) ? OP_OK : OP_STALE;
	for (uint32 shard = 0; shard < attachment->store.geometry.shards; shard++)
		*count += shard_items(&attachment->store, shard);
	return OP_OK;
}

static void
begin_shard(Walk *walk, uint32 shard)
{
	walk->shard = shard;
	walk->pace = (Pace){0};
	memset(&walk->progress, 0, sizeof(walk->progress));
}

/* STORE_AGAIN until the shard is done. */
static StoreStatus
step_in_shard(const Store *store, Walk *walk)
{
	if (walk->kind == WALK_CLEAR)
		return shard_clear(store, walk->shard, &walk->progress.clear, &walk->removed);
	if (walk->kind == WALK_PURGE)
		return shard_purge(store, walk->shard, walk->now, &walk->removed);
	return shard_verify(store, walk->shard, &walk->progress.verify, &walk->problem);
}

/*
 * Does one step of a walk, and returns OP_AGAIN until it is complete.  If the map gets another
 * segment on the way, the walk starts again there.
 */
OpStatus
op_walk(Attachment *attachment, Walk *walk)
{
	const Store *store = &attachment->store;
	StoreStatus status;

	if (attachment->segment_id == 0)
		return attachment_is_current(attachment) ? OP_OK : OP_STALE;
	if (walk->segment_id != attachment->segment_id)
	{
		walk->segment_id = attachment->segment_id;
		begin_shard(walk, 0);
	}
	if (!op_lock_shard(attachment, walk->shard,
					   walk->kind == WALK_VERIFY ? LW_SHARED : LW_EXCLUSIVE))
		return OP_STALE;
	status = step_in_shard(store, walk);
	op_unlock_shard(attachment, walk->shard);
	shard_lock_give_way(shard_lock(store, walk->shard), &walk->pace);

	if (walk->problem != NULL)
		return OP_DAMAGED;
	if (status != STORE_AGAIN)
		begin_shard(walk, walk->shard + 1);
	return walk->shard < store->geometry.shards ? OP_AGAIN : OP_OK;
}

/*
 * Shows the visitor the keys in the next range of a shard's hashes, and advances the position,
 * which runs from 0 to SCAN_END.  The visitor runs under the shard's lock.  The attachment has a
 * segment.  Returns OP_OK or OP_STALE.
 */
OpStatus
op_scan(Attachment *attachment, uint32 shard, uint64 *position, ScanVisitor visit, void *arg)
{
	if (!op_lock_shard(attachment, shard, LW_SHARED))
		return OP_STALE;
	*position = shard_scan(&attachment->store, shard, *position, visit, arg);
	op_unlock_shard(attachment, shard);
	return OP_OK;
}
