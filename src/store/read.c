/*
 * read.c
 *		Reads that take no lock.
 *
 * They rely on the seqlock.  Until a read is validated, a writer may have been changing any byte
 * that it saw, so every offset and length is checked against the private handle before it is
 * followed, and every loop has a bound.
 */
#include "store/fast_path.h"
#include "store/fence.h"
#include "store/seqlock.h"

/*
 * Copies an item's value to the buffer, and fills in "info", which is valid after STORE_OK and
 * STORE_SHORT.  The other results are STORE_ABSENT, STORE_EXPIRED, STORE_MARKED and STORE_RACED;
 * the buffer may then hold anything.  With the lock held in any mode, STORE_RACED comes only from a
 * frozen shard.
 */
StoreStatus
shard_read(const Store *store, const StoreKey *key, Ticks now, int flags, char *buffer,
		   size_t capacity, ItemInfo *info)
{
	Shard *shard = shard_at(store, key->shard);
	uint64_t sequence;
	StoreStatus status = STORE_OK;
	Record record;

	if (!seqlock_read_begin(shard, &sequence))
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

	return seqlock_read_is_valid(shard, sequence) ? status : STORE_RACED;
}

/*
 * Does what shard_read() does with READ_USE for most items, and otherwise returns false.  It is
 * left to the caller to check the deadline, so that an item with none costs no look at the clock.
 * With READ_PEEK the read is not a use.
 */
bool
shard_read_plain(const Store *store, const StoreKey *key, int flags, char *buffer, size_t capacity,
				 PlainValue *value)
{
	Shard *shard = shard_at(store, key->shard);
	uint64_t sequence;
	PlainRecord item;

	if (UNLIKELY(!seqlock_read_begin(shard, &sequence) ||
				 ((flags & READ_UNMARKED) && fence_is_marked(store, shard, key->hash)) ||
				 !fast_find(store, shard, key, false, &item) || item.value_len > capacity))
		return false;

	if (!(flags & READ_PEEK))
		uses_bump(store, shard, item.ref);
	*value = (PlainValue){.len = item.value_len, .deadline = item.deadline};
	inline_memcpy(buffer, item.value, item.value_len);

	return seqlock_read_is_valid(shard, sequence);
}

/* Starts fetching the lock of the key's shard, for a writer that is about to take it. */
void
store_prefetch_shard(const Store *store, const StoreKey *key)
{
	prefetch(shard_at(store, key->shard), true);
}

/* Starts fetching the key's home bucket. */
void
store_prefetch_bucket(const Store *store, const StoreKey *key)
{
	index_prefetch(store, shard_at(store, key->shard), key->hash, false);
}

/*
 * For a writer that is about to take the lock: starts fetching the lock, the key's home bucket and
 * the record that this points to.  The record then arrives while the lock is being taken, and not
 * while it is held.
 */
void
store_prefetch_write(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_at(store, key->shard);
	const Bucket *bucket = NULL;
	uint32_t ref = 0;

	prefetch(shard, true);
	if (LIKELY(index_home(store, shard, key->hash, &bucket) &&
			   fast_first_ref(bucket, index_tag(key->hash), &ref)))
		record_prefetch(store, shard, ref, true);
}

/* A key of a batch, and the bucket that is being fetched for it. */
typedef struct Fetch
{
	Shard *shard;
	const Bucket *bucket;
	uint64_t hash;
} Fetch;

/*
 * Starts fetching the records that the buckets point to.  For a key that may have overflowed its
 * bucket, it starts on the next bucket instead.  Returns how many of those are left in "fetches".
 */
static ALWAYS_INLINE int
prefetch_records(const Store *store, Fetch *fetches, int count, bool for_write)
{
	int left = 0;

	for (int i = 0; i < count; i++)
	{
		Fetch fetch = fetches[i];
		uint8_t tag = index_tag(fetch.hash);
		uint32_t ref = 0;

		if (LIKELY(fast_first_ref(fetch.bucket, tag, &ref)))
			record_prefetch(store, fetch.shard, ref, for_write);
		else if (bucket_passed(fetch.bucket, tag_pass_count(tag)) > 0)
		{
			Probe probe = probe_start(store, fetch.shard, fetch.hash);

			fetch.bucket =
				table_bucket(store, fetch.shard, probe.table, probe_next(&probe, probe.home));
			prefetch(fetch.bucket, false);
			fetches[left++] = fetch;
		}
	}
	return left;
}

/*
 * Starts fetching what calls on up to STORE_PREFETCH_GROUP keys will need, so that their cache
 * misses overlap: first every home bucket, then every record that those point to, and last the
 * records of the keys that lie one bucket further on.
 */
void
store_prefetch(const Store *store, const StoreKey *keys, int count, bool for_write)
{
	Fetch fetches[STORE_PREFETCH_GROUP];
	int found = 0;

	STORE_ASSERT(count <= STORE_PREFETCH_GROUP);
	for (int i = 0; i < count; i++)
	{
		Shard *shard = shard_at(store, keys[i].shard);
		const Bucket *bucket = NULL;

		if (!for_write)
			prefetch(shard, false);
		if (UNLIKELY(!index_home(store, shard, keys[i].hash, &bucket)))
			continue;
		prefetch(bucket, false);
		fetches[found++] = (Fetch){shard, bucket, keys[i].hash};
	}
	found = prefetch_records(store, fetches, found, for_write);
	prefetch_records(store, fetches, found, for_write);
}
