/*
 * evict.c
 *		Chooses the live items that a full shard gives up: by S3-FIFO, sampled LRU or CLOCK.
 *
 * In S3-FIFO, new items enter the small queue, and go on to the main one if they were used before
 * they reach its head; there, each use buys another round.  So a flood of keys that are never read
 * does not push out those that are.
 *
 * A sliding store holds things such as logins, where a new item is the last that should go.  Each
 * of its items records its last use.  A list in that order would cost every item two links and
 * every hit three more cache misses, so a random sample stands in for it.
 *
 * Where only volatile items may go, the rest may be most of the shard, and S3-FIFO would move them
 * round and round.  So there the hand of a CLOCK visits just the pages that the expiry tree names.
 *
 * All work a page at a time, since only a whole page can be reused.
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

/* With CARE_MOST, 999 steps in 1,000 take nothing outside the idlest sixth. */
#define CAREFUL_SAMPLES 128
#define CAREFUL_SHARE 16

/* 2^32 over the golden ratio.  Its multiples are spread evenly: this is Fibonacci hashing. */
#define GOLDEN_STEP 0x9e3779b9

/* Whether the policy lets an item go.  "spared", if any, is a key whose item must stay. */
static bool
may_evict(const Store *store, Shard *shard, const Record *record, const StoreKey *spared)
{
	return (store->evict != EVICT_VOLATILE || record->header.times.deadline != TICKS_FOREVER) &&
		   (spared == NULL || !record_has_key(store, shard, record, spared));
}

/*
 * Samples up to "wanted" items, and sorts those that may be evicted with the idlest first.  Returns
 * how many those are.
 */
static uint32_t
sample(const Store *store, Shard *shard, uint32_t wanted, const StoreKey *spared, uint32_t *refs,
	   Recency *last_uses)
{
	uint32_t position = (uint32_t) (shard->sequence + shard->evictions) * GOLDEN_STEP;
	uint32_t sampled = index_sample(store, shard, position, refs, wanted);
	uint32_t count = 0;

	for (uint32_t i = 0; i < sampled; i++)
	{
		Record record;
		Recency last_use;
		uint32_t at;

		record_get(store, shard, refs[i], &record);
		if (!may_evict(store, shard, &record, spared))
			continue;
		last_use = record_last_use(shard, &record);
		for (at = count++; at > 0 && last_uses[at - 1] > last_use; at--)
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
 * Returns the ref of a very idle item, or 0 if none was found.  That item may be evicted, and
 * so may any other whose last use is no later than *cutoff.
 */
static uint32_t
find_idle(const Store *store, Shard *shard, EvictionCare care, const StoreKey *spared,
		  Recency *cutoff)
{
	uint32_t refs[CAREFUL_SAMPLES];
	Recency last_uses[CAREFUL_SAMPLES];
	uint32_t share = care == CARE_MOST ? CAREFUL_SHARE : EVICTION_SHARE;
	uint32_t count = sample(store, shard, care == CARE_MOST ? CAREFUL_SAMPLES : EVICTION_SAMPLES,
							spared, refs, last_uses);

	*cutoff = count > 0 ? last_uses[(count - 1) / share] : 0;
	return count > 0 ? refs[0] : 0;
}

/*
 * Empties the oldest page of one queue, but stops after an item with a chain: a page of such
 * records can stand for much of the shard.  False if the shard has no items.
 */
static bool
evict_s3fifo(const Store *store, Shard *shard, Ticks now, EvictionCare care)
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
		else if (uses > 0 && care != CARE_NONE &&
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
evict_lru(const Store *store, Shard *shard, Ticks now, EvictionCare care)
{
	PageItem items[MAX_PAGE_ITEMS];
	Recency cutoff;
	uint32_t idlest = find_idle(store, shard, care, NULL, &cutoff);
	uint32_t number = page_of(store, idlest);
	const Page *page = page_at(store, shard, number);
	uint32_t count;

	if (idlest == 0)
		return false;
	if (care == CARE_NONE)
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
 * Evicts the volatile items of one page that have no use left, or in a sliding store those that are
 * idle, and leaves the page to compaction.  Like the others, it stops after an item with a chain.
 * False if no item is left that may go.
 */
static bool
evict_volatile(const Store *store, Shard *shard, Ticks now, EvictionCare care,
			   const StoreKey *spared)
{
	PageItem items[MAX_PAGE_ITEMS];
	Recency cutoff;
	uint32_t idlest = store->sliding ? find_idle(store, shard, care, spared, &cutoff) : 0;
	uint32_t number =
		idlest != 0 ? page_of(store, idlest) : expiry_next_page(store, shard, shard->hand);
	Ticks bound = EXPIRY_NEVER;
	bool found = false;
	uint32_t count;

	if (number == 0)
		return false;

	count = item_list_page(store, shard, number, true, items);
	for (uint32_t i = 0; i < count; i++)
	{
		uint32_t uses = uses_get(store, shard, items[i].ref);
		Record record;
		bool may_go;

		record_get(store, shard, items[i].ref, &record);
		may_go = may_evict(store, shard, &record, spared);
		found |= may_go;
		if (may_go && header_expired(store, &record.header, now))
			shard->expirations++;
		else if (may_go && (idlest != 0 ? record_last_use(shard, &record) <= cutoff
										: uses == 0 || care == CARE_NONE))
			shard->evictions++;
		else
		{
			uses_set(store, shard, record.ref, uses - (uses > 0));
			if (record.header.times.deadline != TICKS_FOREVER)
				bound = LESSER(bound, (Ticks) record.header.times.deadline);
			continue;
		}
		item_remove(store, shard, &record, record_hash(store, shard, record.ref));
		if (record.chain != 0)
			return true;
	}
	expiry_set(store, shard, number, bound);
	shard->hand = number + 1;
	return found || expiry_next_page(store, shard, shard->hand) != number;
}

/*
 * Evicts from about one page.  The caller repeats
 * this until it has enough.  False if no item may go.  "spared" is as in a SpaceRequest.
 */
bool
evict_step(const Store *store, Shard *shard, Ticks now, EvictionCare care, const StoreKey *spared)
{
	if (store->evict != EVICT_ANY)
		return store->evict == EVICT_VOLATILE && evict_volatile(store, shard, now, care, spared);
	return store->sliding ? evict_lru(store, shard, now, care)
						  : evict_s3fifo(store, shard, now, care);
}

/* What eviction would go by for a key's item. */
ItemWeight
shard_weigh(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_to_inspect(store, key->shard);
	Record record;

	if (!index_find(store, shard, key, &record))
		return (ItemWeight){0};
	return (ItemWeight){.bytes =
							record.size + (record_chain_pages(store, &record) << store->page_shift),
						.used = uses_get(store, shard, record.ref) > 0,
						.lasting = record.header.times.deadline == TICKS_FOREVER,
						.last_use = record_last_use(shard, &record)};
}
