/*
 * scan.c
 *		Lists a shard's keys in steps.
 *
 * A step covers a range of hash values, not of places in memory.  So however items move and
 * tables are rebuilt between steps, a key that stays is met exactly once.
 */
#include "store/index.h"

#define BUCKETS_PER_STEP 16

static uint64_t
divide_up(uint64_t dividend, uint64_t divisor)
{
	return (dividend + divisor - 1) / divisor;
}

static bool
anything_passed(const Bucket *bucket)
{
	return (bucket->passed[0] | bucket->passed[1] | bucket->passed[2]) != 0;
}

/*
 * Visits the keys, of expired items too, from a position up to the one returned.  A scan runs
 * from 0 to SCAN_END.  The visitor must not change this store, nor keep the key's bytes.
 */
uint64_t
shard_scan(const Store *store, uint32_t number, uint64_t from, ScanVisitor visit, void *arg)
{
	Shard *shard = shard_at(store, number);
	Probe probe = probe_start(store, shard, from << 32);
	uint32_t homes = LESSER(BUCKETS_PER_STEP, probe.bucket_count - probe.home);
	uint64_t table = (uint64_t) (probe.table - shard_tables(shard));
	uint64_t within_table =
		homes == 0 ? SCAN_END : divide_up((probe.home + homes) * SCAN_END, probe.bucket_count);
	uint64_t to = divide_up(table * SCAN_END + within_table, store->table_count);
	uint32_t at = probe.home;

	for (uint32_t visited = 1; visited <= probe.bucket_count; visited++)
	{
		const Bucket *bucket = table_bucket(store, shard, probe.table, at);

		for (int slot = 0; slot < BUCKET_SLOTS; slot++)
			__builtin_prefetch(shard_offset(shard, bucket->refs[slot]));
		for (int slot = 0; slot < BUCKET_SLOTS; slot++)
		{
			char buffer[STORE_MAX_KEY];
			StoreKey key;

			if (bucket->tags[slot] == 0)
				continue;
			record_key(store, shard, bucket->refs[slot], buffer, &key);
			if (scan_position(key.hash) >= from && scan_position(key.hash) < to)
				visit(arg, &key);
		}
		if (visited >= homes && !anything_passed(bucket))
			break;
		at = probe_next(&probe, at);
	}
	return to;
}

/* The bytes that a key's item takes, or 0, and whether it has a use that eviction would honour. */
uint32_t
shard_weigh(const Store *store, const StoreKey *key, bool *used)
{
	Shard *shard = shard_at(store, key->shard);
	Record record;

	*used = false;
	if (!index_find(store, shard, key, &record))
		return 0;
	*used = uses_get(store, shard, record.ref) > 0;
	return record.size + (record_chain_pages(store, &record) << store->page_shift);
}
