/*
 * single.c
 *		Operations on one item.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/ops.h"
#include "store/collection_item.h"

/* ---- Locking, and repeating changes in the successor during a resize ---- */

/* Spares op_mirror_key() the copying of a whole collection. */
static void
mirror_patch(void *arg, const StoreKey *key, const AppliedPatch *applied)
{
	const Store *successor = &((Attachment *) arg)->successor_store;
	ShardLock *lock;
	StoreKey copy;

	store_key(&successor->geometry, key->data, key->len, &copy);
	lock = shard_lock_acquire(successor, copy.shard, LW_EXCLUSIVE);
	shard_repeat_patch(successor, &copy, clock_fast(), applied);
	LWLockRelease(&lock->lock);
}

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
	attachment->store.on_patch = mirror_patch;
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
	OpStatus status;

	Assert(key->located.len > 0);
	if (unlikely(attachment->segment_id == 0))
		return op_without_segment(attachment, may_store);
	op_locate(attachment, key);
	if (unlikely(!op_lock_shard(attachment, key->located.shard, mode)))
		return OP_STALE;
	if (likely(attachment->observer == NULL) || mode != LW_EXCLUSIVE)
		return OP_OK;
	status = attachment->observer->before(attachment, &key->located);
	if (status != OP_OK)
		op_unlock_shard(attachment, key->located.shard);
	return status;
}

/* ---- Writing ---- */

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
	op_unlock_key(attachment, key);
	return status;
}

static StoreStatus
write_item(const Store *store, const StoreKey *key, void *arg)
{
	const StoreWrite *write = arg;

	return shard_write(store, key, clock_for_write(write->lifetime), write);
}

/* As op_write(), without the fast path, which passes by the attachment's observer. */
pg_noinline OpStatus
op_write_observed(Attachment *attachment, MapKey *key, StoreWrite write)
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
		return op_write_observed(attachment, key, *write);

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

/* Reads the item into the change, and gives STORE_REFUSED if it fails the test. */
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

/*
 * ---- Reading ----
 *
 * A read is optimistic: it takes no lock, and the shard's seqlock tells whether a writer got in its
 * way.  It locks only after several such races, to remove an expired item, or in a sliding map.
 */

/* With a pause after each, these outlast an ordinary write, but not one that has to make room. */
#define UNLOCKED_TRIES 8

typedef struct Read
{
	int flags;
	ValueBuffer buffer;
	ItemInfo *info;
} Read;

static StoreStatus
read_item(const Store *store, const StoreKey *key, Ticks now, const Read *read)
{
	int flags = read->flags | (read->buffer.data == NULL ? READ_NO_VALUE : 0);

	return shard_read(store, key, now, flags, read->buffer.data, read->buffer.capacity, read->info);
}

/* Reads under the lock, and removes the item if it has expired. */
static StoreStatus
read_or_reap(const Store *store, const StoreKey *key, void *read)
{
	Ticks now = clock_exact();
	StoreStatus status = read_item(store, key, now, read);

	return status == STORE_EXPIRED ? shard_reap(store, key, now) : status;
}

/* A hit in a sliding map.  It stands even if there is no room to count it. */
static StoreStatus
read_and_touch(const Store *store, const StoreKey *key, void *arg)
{
	Read read = *(Read *) arg;
	StoreStatus status;
	Ticks now = clock_exact();

	read.flags &= ~READ_USE; /* the touch counts it */
	status = read_item(store, key, now, &read);
	if (status != STORE_OK)
		return status == STORE_EXPIRED ? shard_reap(store, key, now) : status;
	return shard_touch(store, key, now) == STORE_AGAIN ? STORE_AGAIN : STORE_OK;
}

/* Reads without the lock, and takes it only after several races or to remove an expired item. */
static OpStatus
read_optimistically(Attachment *attachment, MapKey *key, Read *read)
{
	StoreStatus status = STORE_RACED;

	if (attachment->segment_id == 0)
		return op_without_segment(attachment, false);
	op_locate(attachment, key);
	for (int tries = 0; tries < UNLOCKED_TRIES && status == STORE_RACED; tries++)
	{
		if (tries > 0)
			shard_lock_pause();
		status = read_item(&attachment->store, &key->located, clock_fast(), read);
	}
	if (status == STORE_RACED)
	{
		if (!op_lock_shard(attachment, key->located.shard, LW_SHARED))
			return OP_STALE;
		status = read_item(&attachment->store, &key->located, clock_fast(), read);
		op_unlock_shard(attachment, key->located.shard);
	}
	return status == STORE_EXPIRED ? op_apply(attachment, key, false, read_or_reap, read)
								   : (OpStatus) status;
}

/*
 * Reads an item's metadata, and its value if there is a buffer.  With OP_SHORT, info->value_len is
 * the capacity that is needed.  The flags are the store's.  With READ_USE the call counts as a hit
 * or a miss, and a hit in a sliding map is a touch.  With READ_UNMARKED a marked key is OP_MARKED,
 * which is a miss.
 */
OpStatus
op_read(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer, ItemInfo *info)
{
	Read read = {flags, buffer, info};
	bool is_use = (flags & READ_USE) != 0;
	OpStatus status = is_use && attachment->store.sliding
						  ? op_apply(attachment, key, false, read_and_touch, &read)
						  : read_optimistically(attachment, key, &read);

	attachment->hits += is_use && status == OP_OK;
	attachment->misses += is_use && (status == OP_ABSENT || status == OP_MARKED);
	return status;
}

/* For all that the store's fast path declines. */
static pg_noinline OpStatus
get_slow(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer, uint32 *len)
{
	ItemInfo info = {0};
	OpStatus status = op_read(attachment, key, flags, buffer, &info);

	if (info.value_len > 0 && buffer.data != NULL)
		attachment->store.expected_len = info.value_len;
	*len = info.value_len;
	return status;
}

/* As op_read() with READ_USE, for a caller that wants only the value and its length. */
HOT_PATH OpStatus
op_get(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer, uint32 *len)
{
	PlainValue plain;

	if (unlikely(attachment->segment_id == 0 || attachment->store.sliding))
		return get_slow(attachment, key, flags | READ_USE, buffer, len);
	op_locate(attachment, key);
	if (unlikely(
			!shard_read_plain(&attachment->store, &key->located, flags, buffer.data,
							  buffer.capacity, &plain) ||
			(plain.deadline != TICKS_FOREVER && deadline_passed(plain.deadline, clock_fast()))))
		return get_slow(attachment, key, flags | READ_USE, buffer, len);
	attachment->hits++;
	*len = attachment->store.expected_len = plain.len;
	return OP_OK;
}

/* As op_get(), but it is neither a hit nor a miss, and does not count as a use of the item. */
HOT_PATH OpStatus
op_peek(Attachment *attachment, MapKey *key, ValueBuffer buffer, uint32 *len)
{
	PlainValue plain;

	if (unlikely(attachment->segment_id == 0 || attachment->store.sliding) || buffer.data == NULL)
		return get_slow(attachment, key, 0, buffer, len);
	op_locate(attachment, key);
	if (unlikely(
			!shard_read_plain(&attachment->store, &key->located, READ_PEEK, buffer.data,
							  buffer.capacity, &plain) ||
			(plain.deadline != TICKS_FOREVER && deadline_passed(plain.deadline, clock_fast()))))
		return get_slow(attachment, key, 0, buffer, len);
	*len = plain.len;
	return OP_OK;
}

typedef struct FormerItem
{
	const ItemInfo *info;
	const char *value;
} FormerItem;

static StoreStatus
put_back(const Store *store, const StoreKey *key, void *arg)
{
	const FormerItem *former = arg;
	const ItemInfo *info = former->info;
	Ticks now = clock_exact();
	Store lenient = *store;
	ItemInfo present;

	lenient.spends_reserve = true;
	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &present) != STORE_OK)
		return info->version != 0 ? shard_restore(&lenient, key, now, former->value, info)
								  : STORE_OK;
	if (info->version == 0)
		return shard_delete(store, key, now);
	if (present.version == info->version)
		return present.deadline == info->deadline
				   ? STORE_OK
				   : shard_set_lifetime(store, key, now, info->lifetime, info->deadline);
	return shard_write(&lenient, key, now,
					   &(StoreWrite){.value = former->value,
									 .value_len = info->value_len,
									 .lifetime = info->lifetime,
									 .deadline = info->deadline,
									 .provisional = info->provisional,
									 .collection = info->collection});
}

/*
 * Gives a key the item that it had a moment ago, or none if that has the version 0.  The room that
 * the item had may lie otherwise by now, so it may use the shard's reserve.
 */
OpStatus
op_put_back(Attachment *attachment, MapKey *key, const ItemInfo *info, const char *value)
{
	return op_apply(attachment, key, false, put_back, &(FormerItem){info, value});
}

/* ---- Lifetimes: each gives OP_ABSENT if there is no such item ---- */

static StoreStatus
touch_item(const Store *store, const StoreKey *key, void *arg)
{
	return shard_touch(store, key, clock_exact());
}

/* Counts an access, and in a sliding map restarts the lifetime. */
OpStatus
op_touch(Attachment *attachment, MapKey *key)
{
	return op_apply(attachment, key, false, touch_item, NULL);
}

static StoreStatus
set_lifetime(const Store *store, const StoreKey *key, void *lifetime)
{
	return shard_set_lifetime(store, key, clock_exact(), *(Ticks *) lifetime, 0);
}

/* Gives an item a lifetime that starts now, or none with TICKS_FOREVER. */
OpStatus
op_set_lifetime(Attachment *attachment, MapKey *key, Ticks lifetime)
{
	return op_apply(attachment, key, false, set_lifetime, &lifetime);
}

/* Whether the item meets the change's conditions. */
static bool
allows(const LifetimeChange *change, const ItemInfo *info)
{
	bool has_one = info->deadline != TICKS_FOREVER;

	return (change->version == 0 || change->version == info->version) &&
		   (!(change->conditions & LIFETIME_IF_NONE) || !has_one) &&
		   (!(change->conditions & LIFETIME_IF_SOME) || has_one) &&
		   (!(change->conditions & LIFETIME_IF_LATER) ||
			deadline_is_earlier(info->deadline, change->deadline)) &&
		   (!(change->conditions & LIFETIME_IF_EARLIER) ||
			deadline_is_earlier(change->deadline, info->deadline));
}

static StoreStatus
change_lifetime(const Store *store, const StoreKey *key, void *arg)
{
	const LifetimeChange *change = arg;
	Ticks now = clock_exact();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		!allows(change, &info))
		return STORE_REFUSED;
	if (deadline_passed(change->deadline, now))
		return shard_delete(store, key, now);
	return shard_set_lifetime(store, key, now, change->lifetime, change->deadline);
}

/* Changes an item's lifetime, or deletes it if the deadline has passed.  May give OP_REFUSED. */
OpStatus
op_change_lifetime(Attachment *attachment, MapKey *key, LifetimeChange change)
{
	return op_apply(attachment, key, false, change_lifetime, &change);
}

/* Takes an item's lifetime away.  OP_REFUSED if it has none. */
OpStatus
op_persist(Attachment *attachment, MapKey *key)
{
	return op_change_lifetime(attachment, key, (LifetimeChange){.conditions = LIFETIME_IF_SOME});
}
