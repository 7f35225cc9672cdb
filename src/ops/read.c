/*
 * read.c
 *		Operations that read one item.
 *
 * A read is optimistic: it takes no lock, and the shard's seqlock tells whether a writer got in its
 * way.  It locks only after several such races, to remove an expired item, or in a sliding map.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/read.h"
#include "ops/write.h"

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

static StoreStatus
read_or_reap(const Store *store, const StoreKey *key, void *read)
{
	Ticks now = clock_exact();
	StoreStatus status = read_item(store, key, now, read);

	return status == STORE_EXPIRED ? shard_reap(store, key, now) : status;
}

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

static pg_noinline OpStatus
get_slow(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer, uint32 *len)
{
	ItemInfo info = {0};
	OpStatus status = op_read(attachment, key, flags, buffer, &info);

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
	*len = plain.len;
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
