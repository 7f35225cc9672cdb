/*
 * write.c
 *		Operations that change one item.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/write.h"

/* A time at which no item has expired yet. */
#define BEFORE_ANY_DEADLINE 0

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
test_item(const Store *store, const StoreKey *key, Ticks now, ItemChange *change)
{
	StoreStatus status =
		shard_read(store, key, now, change->buffer.data != NULL ? 0 : READ_NO_VALUE,
				   change->buffer.data, change->buffer.capacity, &change->found);

	if (status == STORE_EXPIRED)
		return shard_reap(store, key, now);
	return status == STORE_OK && !change->test(change, key) ? STORE_REFUSED : status;
}

static StoreStatus
change_item(const Store *store, const StoreKey *key, void *arg)
{
	ItemChange *change = arg;
	const StoreWrite *write = &change->write;
	Ticks now = clock_exact();
	StoreStatus status = change->test != NULL ? test_item(store, key, now, change) : STORE_OK;

	if (status != STORE_OK)
		return status;
	if (change->deletes)
		return shard_delete(store, key, now);

	if (write->value != NULL)
		status = shard_write(store, key, now, write);
	else if (!write->keep_lifetime)
		status = shard_set_lifetime(store, key, now, write->lifetime, write->deadline);

	if (status == STORE_OK && change->result != NULL)
		(void) shard_read(store, key, BEFORE_ANY_DEADLINE, READ_NO_VALUE, NULL, 0, change->result);
	return status;
}

/* Gives OP_REFUSED if the item fails the test, and OP_SHORT if its value exceeds the buffer. */
OpStatus
op_change(Attachment *attachment, MapKey *key, ItemChange *change)
{
	return op_apply(attachment, key, change->test == NULL, change_item, change);
}

static StoreStatus
get_next_version(const Store *store, const StoreKey *key, void *version)
{
	*(uint64 *) version = shard_last_version(store, key->shard) + 1;
	return STORE_OK;
}

/* The version that a write of the key would give its item if nobody else wrote first. */
OpStatus
op_next_version(Attachment *attachment, MapKey *key, uint64 *version)
{
	return op_apply(attachment, key, true, get_next_version, version);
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
