/*
 * read.c
 *		Reads that take no lock.
 *
 * A reader notes the shard's sequence number, copies what it wants, and trusts the copy only if
 * the number is even and unchanged.  Until then a writer may have been changing any byte that it
 * saw, so every offset and length is checked against the private geometry before it is followed.
 */
#include "store/fence.h"
#include "store/shortcut.h"

/*
 * Copies an item out.  "info" is valid after STORE_OK and STORE_SHORT.  With the lock held in
 * any mode, STORE_RACED comes only from a frozen shard.
 */
StoreStatus
shard_read(const Store *store, const StoreKey *key, Ticks now, int flags, char *buffer,
		   size_t capacity, ItemInfo *info)
{
	Shard *shard = shard_at(store, key->shard);
	uint64_t sequence = __atomic_load_n(&shard->sequence, __ATOMIC_ACQUIRE);
	StoreStatus status = STORE_OK;
	Record record;

	if (UNLIKELY(sequence & 1))
		return STORE_RACED;

	if ((flags & READ_UNMARKED) && fence_is_marked(store, shard, key->hash))
		status = STORE_MARKED;
	else if (!index_find(store, shard, key, &record))
		status = STORE_ABSENT;
	else if (UNLIKELY(header_expired(store, &record.header, now)))
		status = STORE_EXPIRED;
	else
	{
		record_describe(shard, &record, info);
		if (flags & READ_NO_VALUE)
			status = STORE_OK;
		else if (UNLIKELY(record.value_len > capacity))
			status = STORE_SHORT;
		else if (!record_read_value(store, shard, &record, buffer))
			status = STORE_ABSENT;

		if ((flags & READ_USE) && status == STORE_OK)
			uses_bump(store, shard, record.ref);
	}

	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return LIKELY(LOAD_ONCE(shard->sequence) == sequence) ? status : STORE_RACED;
}

/*
 * Does what shard_read() does with READ_USE for most items, and otherwise returns false.  It is
 * left to the caller to check the deadline, so that an item with none costs no look at the clock.
 */
bool
shard_read_plain(const Store *store, const StoreKey *key, int flags, char *buffer, size_t capacity,
				 PlainValue *value)
{
	Shard *shard = shard_at(store, key->shard);
	uint64_t sequence = __atomic_load_n(&shard->sequence, __ATOMIC_ACQUIRE);
	Plain item;

	if (UNLIKELY((sequence & 1) ||
				 ((flags & READ_UNMARKED) && fence_is_marked(store, shard, key->hash)) ||
				 !shortcut_find(store, shard, key, false, &item) || item.value_len > capacity))
		return false;

	uses_bump(store, shard, item.ref);
	*value = (PlainValue){.len = item.value_len, .deadline = item.times.deadline};
	bytes_copy(buffer, item.value, item.value_len);

	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return LIKELY(LOAD_ONCE(shard->sequence) == sequence);
}

/* For a writer that is about to take the lock. */
void
store_prefetch_shard(const Store *store, const StoreKey *key)
{
	prefetch(shard_at(store, key->shard), true);
}

void
store_prefetch_bucket(const Store *store, const StoreKey *key)
{
	const Bucket *bucket;

	if (LIKELY(shortcut_home(store, shard_at(store, key->shard), key->hash, &bucket)))
		prefetch(bucket, false);
}

/*
 * Starts fetching what calls on these keys will need, so that their cache misses overlap: first
 * every home bucket, then every record that those point to.
 */
void
store_prefetch(const Store *store, const StoreKey *keys, int count, bool for_write)
{
	struct
	{
		Shard *shard;
		const Bucket *bucket;
		uint8_t tag;
	} homes[STORE_PREFETCH_GROUP];
	int found = 0;

	STORE_ASSERT(count <= STORE_PREFETCH_GROUP);
	for (int i = 0; i < count; i++)
	{
		const StoreKey *key = &keys[i];
		Shard *shard = shard_at(store, key->shard);

		if (!for_write)
			prefetch(shard, false);
		if (UNLIKELY(!shortcut_home(store, shard, key->hash, &homes[found].bucket)))
			continue;
		prefetch(homes[found].bucket, false);
		homes[found].shard = shard;
		homes[found++].tag = index_tag(key->hash);
	}
	for (int i = 0; i < found; i++)
	{
		uint32_t ref;

		if (LIKELY(shortcut_ref(homes[i].bucket, homes[i].tag, &ref)))
			shortcut_prefetch(store, homes[i].shard, ref, for_write);
	}
}
