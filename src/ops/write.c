/*
 * write.c
 *		Operations that change one item.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/write.h"

/*
 * Runs an action under the key's lock, and returns its status.  In a map without a segment, that is
 * OP_NO_SEGMENT if the action may store an item, and otherwise OP_ABSENT.
 */
OpStatus
op_apply(Attachment *attachment, MapKey *key, bool may_store, ItemAction action, void *arg)
{
	OpStatus status = op_lock_key(attachment, key, LW_EXCLUSIVE, may_store);

	if (unlikely(status != OP_OK))
		return status;
	status = (OpStatus) action(&attachment->store, &key->located, arg);
	op_unlock_shard(attachment, key->located.shard);
	return status;
}

static StoreStatus
write_item(const Store *store, const StoreKey *key, void *arg)
{
	const StoreWrite *write = arg;

	return shard_write(store, key, clock_for_write(write->lifetime), write);
}

static pg_noinline OpStatus
write_slow(Attachment *attachment, MapKey *key, StoreWrite write)
{
	bool may_store = write.condition == WRITE_ALWAYS || write.condition == WRITE_IF_ABSENT;

	return op_apply(attachment, key, may_store, write_item, &write);
}

/* Stores an item.  Gives OP_REFUSED or OP_ABSENT if the write's condition does not hold. */
HOT_PATH OpStatus
op_write(Attachment *attachment, MapKey *key, const StoreWrite *write)
{
	StoreStatus status;
	Ticks now;

	if (unlikely(attachment->segment_id == 0 || write->condition != WRITE_ALWAYS))
		return write_slow(attachment, key, *write);

	/* The item arrives in the cache while the clock is read and the lock is taken. */
	op_locate(attachment, key);
	store_prefetch_shard(&attachment->store, &key->located, true);
	store_prefetch_bucket(&attachment->store, &key->located);
	(void) store_prefetch_record(&attachment->store, &key->located, true);
	now = clock_for_write(write->lifetime);
	if (unlikely(!op_lock_shard(attachment, key->located.shard, LW_EXCLUSIVE)))
		return OP_STALE;
	status = shard_write(&attachment->store, &key->located, now, write);
	op_unlock_shard(attachment, key->located.shard);
	return (OpStatus) status;
}

static StoreStatus
delete_item(const Store *store, const StoreKey *key, void *arg)
{
	return shard_delete(store, key, clock_fast());
}

/* Deletes an item.  OP_ABSENT if there was none. */
OpStatus
op_delete(Attachment *attachment, MapKey *key)
{
	return op_apply(attachment, key, false, delete_item, NULL);
}

static StoreStatus
delete_version(const Store *store, const StoreKey *key, void *version)
{
	Ticks now = clock_fast();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		info.version != *(uint64 *) version)
		return STORE_REFUSED;
	return shard_delete(store, key, now);
}

/* Deletes an item, but gives OP_REFUSED if it has been written since it had this version. */
OpStatus
op_delete_version(Attachment *attachment, MapKey *key, uint64 version)
{
	return op_apply(attachment, key, false, delete_version, &version);
}
