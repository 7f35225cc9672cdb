/*
 * evict.c
 *		Chooses the live items that a full shard gives up: by S3-FIFO, or if it slides by sampled
 * LRU.
 *
 * In S3-FIFO, new items enter the small queue, and go on to the main one if they were used before
 * they reach its head; there, each use buys another round.  So a flood of keys that are never read
 * does not push out those that are.
 *
 * A sliding store holds things such as logins, where a new item is the last that should go.  Each
 * of its items records its last use.  A list in that order would cost every item two links and
 * every hit three more cache misses, so a random sample stands in for it.
 *
 * Both work a page at a time, since only a whole page can be reused.
 */
#include "store/evict.h"
#include "store/item.h"
#include "store/page.h"

/* The small queue's share of the items' bytes is one in this many, as S3-FIFO's authors advise. */
#define SMALL_QUEUE_SHARE 10

/*
 * LRU takes only items that are among the idlest eighth, which is up to the fourth of 32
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
 * so may any other whose last use is no later than *cutoff.
 */
static uint32_t
find_idle(const Store *store, Shard *shard, Recency *cutoff)
{
	uint32_t refs[EVICTION_SAMPLES];
	Recency last_uses[EVICTION_SAMPLES];
	uint32_t count = sample(store, shard, EVICTION_SAMPLES, refs, last_uses);

	*cutoff = count > 0 ? last_uses[(count - 1) / EVICTION_SHARE] : 0;
	return count > 0 ? refs[0] : 0;
}

/*
 * Empties the oldest page of one queue, but stops after an item with a chain: a page of such
 * records can stand for much of the shard.  False if the shard has no items.
 */
static bool
evict_s3fifo(const Store *store, Shard *shard, Ticks now, bool spare_used)
{
	PageItem items[MAX_PAGE_ITEMS];
	uint64_t small_bytes = shard->queues[PAGE_SMALL].bytes;
	PageRole queue = small_bytes * (SMALL_QUEUE_SHARE - 1) >= shard->queues[PAGE_MAIN].bytes
						 ? PAGE_SMALL
						 : PAGE_MAIN;
	uint32_t number = shard->queues[queue].head;
	uint32_t count;

	if (number == 0)
		return false;

	count = item_list_page_to_empty(store, shard, number, false, items);
	for (uint32_t i = 0; i < count; i++)
	{
		uint64_t hash = items[i].hash;
		uint32_t uses = uses_get(store, shard, items[i].ref);
		Record record;

		record_get(store, shard, items[i].ref, &record);
		if (header_expired(store, &record.header, now))
		{
			item_remove(store, shard, &record, hash);
			shard->expirations++;
		}
		else if (uses > 0 && spare_used &&
				 (shard->free_pages > 0 || queue_has_room(store, shard, PAGE_MAIN, record.size)))
			item_move(store, shard, &record, hash, PAGE_MAIN, queue == PAGE_MAIN ? uses - 1 : 0,
					  false);
		else
		{
			item_remove(store, shard, &record, hash);
			shard->evictions++;
			if (queue == PAGE_SMALL)
				ghost_add(store, shard, hash);
		}
	}
	return count > 0;
}

/*
 * One step of sampled LRU.  It goes to the page of the idlest item in a sample, evicts all items
 * there that are among the shard's idlest, and compacts the rest away.  Like evict_s3fifo(), it
 * stops after an item with a chain.  False if the shard has no items.
 */
static bool
evict_lru(const Store *store, Shard *shard, Ticks now, bool spare_used)
{
	PageItem items[MAX_PAGE_ITEMS];
	Recency cutoff;
	uint32_t idlest = find_idle(store, shard, &cutoff);
	uint32_t number = page_of(store, idlest);
	const Page *page = page_at(store, shard, number);
	uint32_t count;

	if (idlest == 0)
		return false;
	if (!spare_used)
		cutoff = RECENCY_MAX;

	count = item_list_page_to_empty(store, shard, number, true, items);
	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, items[i].ref, &record);
		if (header_expired(store, &record.header, now))
			shard->expirations++;
		else if (record_last_use(shard, &record) <= cutoff)
			shard->evictions++;
		else
			continue;
		item_remove(store, shard, &record, items[i].hash);
		if (record.chain != 0)
			return true;
	}

	if (page->role == PAGE_FREE)
		return true;
	if (shard->queues[page->role].open == number)
		queue_close(store, shard, page->role);
	if (page_bytes_to_move(store, page) <= queue_bytes_that_fit(store, shard, page->role))
		item_compact_page(store, shard, number);
	return true;
}

/*
 * Evicts from about one page, and moves the items that it spares.  Unless "spare_used", it spares
 * none.  The caller repeats this until it has enough.  False if the shard has no items.
 */
bool
evict_step(const Store *store, Shard *shard, Ticks now, bool spare_used)
{
	return store->sliding ? evict_lru(store, shard, now, spare_used)
						  : evict_s3fifo(store, shard, now, spare_used);
}

/* The bytes that a key's item takes, or 0, and whether it has a use that S3-FIFO would honour. */
uint32_t
shard_weigh(const Store *store, const StoreKey *key, bool *used)
{
	Shard *shard = shard_to_inspect(store, key->shard);
	Record record;

	*used = false;
	if (!index_find(store, shard, key, &record))
		return 0;
	*used = uses_get(store, shard, record.ref) > 0;
	return record.size + (record_chain_pages(store, &record) << store->page_shift);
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
