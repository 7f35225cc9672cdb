/*
 * read.c
 *		Reads and prefetches, which take no lock.
 *
 * They rely on the seqlock.  Until a read is validated, a writer may have been changing any byte
 * that it saw, so every offset and length is checked against the private handle before it is
 * followed, and every loop has a bound.
 */
#include "store/fast_path.h"
#include "store/fence.h"
#include "store/index.h"
#include "store/layout.h"

/*
 * Copies an item's value to the buffer, and fills in "info", which is valid after STORE_OK and
 * STORE_SHORT.  The other results are STORE_ABSENT, STORE_EXPIRED, STORE_MARKED, STORE_RACED and
 * STORE_WRONG_TYPE; the buffer may then hold anything.  With the lock held in any mode, STORE_RACED
 * comes only from a frozen shard.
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
	else if (!index_find(store, shard, key, &record) ||
			 (UNLIKELY(header_is_hidden(store, &record.header)) && !(flags & READ_RAW) &&
			  !header_expired(store, &record.header, now)))
		status = STORE_ABSENT;
	else if (UNLIKELY(header_expired(store, &record.header, now)))
		status = STORE_EXPIRED;
	else
	{
		record_describe(shard, &record, info);
		if (flags & READ_NO_VALUE)
			status = STORE_OK;
		else if (UNLIKELY(info->collection) && !(flags & READ_RAW))
			status = STORE_WRONG_TYPE;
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

/*
 * ---- Prefetches, which start the cache misses of a call before it needs them ----
 *
 * A record can be found only once its bucket has arrived, so there are two steps.  A caller with
 * several keys takes each step for all of them, and their misses then overlap.  The steps leave
 * what they find in the key's hint.
 *
 * All of this is safe without the lock, whatever a writer is doing.
 */

_Static_assert(STORE_MAX_SHARD_BYTES / MAX_PAGE_BYTES / TABLE_SHARE <= UINT16_MAX,
			   "a hint can name any table");

/* Starts fetching the cache line that has the lock and the seqlock of the key's shard. */
void
store_prefetch_shard(const Store *store, const StoreKey *key, bool for_write)
{
	prefetch(shard_at(store, key->shard), for_write);
}

/* Starts fetching a bucket, and names it in the key's hint. */
static ALWAYS_INLINE void
fetch_bucket(const Store *store, Shard *shard, StoreKey *key, Table *table, uint32_t page,
			 uint32_t offset)
{
	const Bucket *bucket = bucket_at(store, shard, table, page, offset);

	prefetch(bucket, false);
	key->hint.bucket = (uint32_t) ((const char *) bucket - (const char *) shard);
	key->hint.table = (uint16_t) (table - shard_tables(shard));
	key->hint.page = (uint8_t) page;
	key->hint.slot = HINT_NO_SLOT;
}

/*
 * The first step: starts fetching the key's home bucket.  Unless the second step follows, the hint
 * names no slot, and the call on the key goes by the slow path.
 */
void
store_prefetch_bucket(const Store *store, StoreKey *key)
{
	Shard *shard = shard_at(store, key->shard);
	Home home = home_of(store, shard, key->hash);

	if (LIKELY(home.page_count > 0))
		fetch_bucket(store, shard, key, home.table, home.page, home.offset);
	else
		key->hint.bucket = 0;
}

/*
 * The second step: starts fetching the record that the key's tag leads to in that bucket.  Returns
 * false if the bucket lacks the tag.
 */
bool
store_prefetch_record(const Store *store, StoreKey *key, bool for_write)
{
	Shard *shard = shard_at(store, key->shard);
	const Bucket *bucket = shard_offset(shard, key->hint.bucket);
	uint64_t slots;

	if (UNLIKELY(key->hint.bucket == 0))
		return false;
	slots = match_tags(bucket, index_tag(key->hash));
	if (UNLIKELY(slots == 0))
		return false;
	key->hint.slot = (uint8_t) match_first(slots);
	record_prefetch(store, shard, LOAD_ONCE(bucket->refs[match_first(slots)]), for_write);
	return true;
}

/*
 * For a key whose home bucket lacks its tag.  If the key may have overflowed, this starts fetching
 * the next bucket and returns true, and the second step can then be taken again.
 */
NOINLINE bool
store_prefetch_overflow(const Store *store, StoreKey *key)
{
	Shard *shard = shard_at(store, key->shard);
	const Bucket *home = shard_offset(shard, key->hint.bucket);
	Probe probe;
	uint32_t offset;

	if (key->hint.bucket == 0 || bucket_passed(home, tag_pass_count(index_tag(key->hash))) == 0)
		return false;
	probe = probe_start(store, shard, key->hash);
	if (probe.bucket_count == 0)
		return false;
	offset = probe_next(&probe, probe.home) * sizeof(Bucket);
	fetch_bucket(store, shard, key, probe.table, offset >> store->page_shift,
				 offset & (store->page_bytes - 1));
	return true;
}
