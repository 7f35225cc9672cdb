/*
 * lru.c
 *		Finds a shard's least recently used items, by sampling.
 *
 * Every item of a sliding store records its last use.  A list in that order would cost each item
 * two links and each hit three more cache misses, so a random sample stands in for it.
 */
#include "store/lru.h"
#include "store/index.h"

/*
 * Eviction takes only items that are among the idlest eighth, which is up to the fourth of 32
 * samples.  A smaller share would come nearer to exact LRU, but a page is freed by moving the items
 * that stay, and at an eighth that is already seven moves for each eviction at worst.
 */
#define EVICTION_SAMPLES 32
#define EVICTION_SHARE 8

/* The rank of a cutoff among this many samples is typically within 3% of its rank in the shard. */
#define CUTOFF_SAMPLES 256

/* 2^32 over the golden ratio.  Its multiples are spread evenly: this is Fibonacci hashing. */
#define GOLDEN_STEP 0x9e3779b9

/* Samples up to "wanted" items, and sorts them with the idlest first.  Returns how many. */
static uint32_t
sample(const Store *store, Shard *shard, uint32_t wanted, uint32_t *refs, Recency *last_uses)
{
	uint32_t position = (uint32_t) (shard->sequence + shard->evictions) * GOLDEN_STEP;
	uint32_t count = index_sample(store, shard, position, refs, wanted);

	for (uint32_t i = 0; i < count; i++)
	{
		Record record;
		Recency last_use;
		uint32_t at;

		record_get(store, shard, refs[i], &record);
		last_use = record_last_use(shard, &record);
		for (at = i; at > 0 && last_uses[at - 1] > last_use; at--)
		{
			refs[at] = refs[at - 1];
			last_uses[at] = last_uses[at - 1];
		}
		refs[at] = record.ref;
		last_uses[at] = last_use;
	}
	return count;
}

/*
 * Returns the ref of a very idle item, or 0 if the shard is empty.  That item may be evicted, and
 * so may any other whose last use is no later than *cutoff.  The caller holds the lock.
 */
uint32_t
lru_find_idle(const Store *store, Shard *shard, Recency *cutoff)
{
	uint32_t refs[EVICTION_SAMPLES];
	Recency last_uses[EVICTION_SAMPLES];
	uint32_t count = sample(store, shard, EVICTION_SAMPLES, refs, last_uses);

	*cutoff = count > 0 ? last_uses[(count - 1) / EVICTION_SHARE] : 0;
	return count > 0 ? refs[0] : 0;
}

/*
 * Estimates since when the most recently used "share" of a sliding shard's items, from 0 to 1, have
 * been used.  The result is for shard_used_since().
 */
uint64_t
shard_recency_cutoff(const Store *store, uint32_t number, double share)
{
	uint32_t refs[CUTOFF_SAMPLES];
	Recency last_uses[CUTOFF_SAMPLES];
	uint32_t count =
		sample(store, shard_to_inspect(store, number), CUTOFF_SAMPLES, refs, last_uses);

	if (count == 0 || share >= 1)
		return 0;
	return last_uses[count - 1 - (uint32_t) (share * count)];
}

/* Whether the key has an item that was last written or touched at the cutoff or later. */
bool
shard_used_since(const Store *store, const StoreKey *key, uint64_t cutoff)
{
	Shard *shard = shard_to_inspect(store, key->shard);
	Record record;

	return index_find(store, shard, key, &record) && record_last_use(shard, &record) >= cutoff;
}
