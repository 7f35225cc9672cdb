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
	else if (!index_find(store, shard, key, &record))
		status = STORE_ABSENT;
	else if (UNLIKELY(header_expired(store, &record.header, now)))
		status = STORE_EXPIRED;
	else if (UNLIKELY(header_is_hidden(store, &record.header)) && !(flags & READ_RAW))
		status = STORE_ABSENT;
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
