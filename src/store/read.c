/*
 * read.c
 *		Reads that take no lock.
 *
 * A reader notes the shard's sequence number, copies what it wants, and trusts the copy only if
 * the number is even and unchanged.  Until then a writer may have been changing any byte that it
 * saw, so every offset and length is checked against the private geometry before it is followed.
 */
#include "store/fence.h"
#include "store/index.h"

static ALWAYS_INLINE void
describe(Shard *shard, const Record *record, ItemInfo *info)
{
	info->version = record->header.version;
	info->lifetime = record->header.lifetime;
	info->deadline = record->header.deadline;
	info->provisional = record->header.provisional;
	info->value_len = record->value_len;
	info->updated_at = header_updated_at(&record->header);
	info->accessed_at = info->updated_at;
	info->access_count = 0;
	if (UNLIKELY(record->header.touched))
	{
		Touch *touch = record_touch(shard, record);

		info->accessed_at = (uint32_t) LOAD_ONCE(touch->accessed_at);
		info->access_count = LOAD_ONCE(touch->access_count);
	}
}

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
		describe(shard, &record, info);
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

static ALWAYS_INLINE void
prefetch(const void *address, bool for_write)
{
	if (for_write)
		__builtin_prefetch(address, 1);
	else
		__builtin_prefetch(address, 0);
}

/*
 * Starts fetching what calls on these keys will need, so that their cache misses overlap: first
 * every home bucket, then every record that those point to.  A prefetch cannot fault, so the refs
 * need no check.
 */
void
store_prefetch(const Store *store, const StoreKey *keys, int count, bool for_write)
{
	const Bucket *buckets[STORE_PREFETCH_GROUP];
	uint8_t tags[STORE_PREFETCH_GROUP];

	STORE_ASSERT(count <= STORE_PREFETCH_GROUP);
	for (int i = 0; i < count; i++)
	{
		Shard *shard = shard_at(store, keys[i].shard);
		Probe probe = probe_start(store, shard, keys[i].hash);

		buckets[i] = table_bucket(store, shard, probe.table, probe.home);
		tags[i] = probe.tag;
		prefetch(buckets[i], false);
		prefetch(shard, for_write);
	}
	for (int i = 0; i < count; i++)
	{
		Shard *shard = shard_at(store, keys[i].shard);
		uint64_t slots = match_tags(buckets[i], tags[i]);
		uint32_t ref;

		if (slots == 0)
			continue;
		ref = LOAD_ONCE(buckets[i]->refs[match_first(slots)]);
		prefetch(shard_offset(shard, ref), for_write);
		prefetch(shard_offset(shard, ref + CACHE_LINE), for_write);
		prefetch(shard_offset(shard, ref + 2 * CACHE_LINE - 1), for_write);
		prefetch(uses_byte(store, shard, ref), false);
	}
}
