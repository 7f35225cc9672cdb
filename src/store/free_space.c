/*
 * free_space.c
 *		Frees pages in a full shard: from expired items and garbage first, and then by eviction.
 */
#include "store/free_space.h"
#include "store/item.h"
#include "store/page.h"

/*
 * ---- Eviction: by S3-FIFO, sampled LRU or CLOCK ----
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

typedef enum EvictionCare
{
	CARE_NONE, /* a recent use saves no item */
	CARE_USUAL,
	CARE_MOST, /* LRU takes a larger sample, and less of it */
} EvictionCare;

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
	Recency cutoff = 0;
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
	Recency cutoff = 0;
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
static bool
evict_step(const Store *store, Shard *shard, Ticks now, EvictionCare care, const StoreKey *spared)
{
	STORE_ASSERT(seqlock_is_writing(shard));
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
						.value_len = record.value_len,
						.used = uses_get(store, shard, record.ref) > 0,
						.lasting = record.header.times.deadline == TICKS_FOREVER,
						.last_use = record_last_use(shard, &record)};
}

/*
 * ---- Making room ----
 *
 * A page becomes free when its last live record is removed or moved to the tail of a queue.  A
 * purge removes the expired items of a page.  Compaction, as in a log-structured file system, moves
 * all the records of the page with the most garbage.
 *
 * Each kind of work has a budget that depends on the request and not on the size of the shard.
 * Once the budget for moving is spent, eviction takes used items too.
 */

/* With EVICT_ANY, a page is compacted only from this bin up: when an eighth of it is garbage. */
#define MIN_WORTHWHILE_BIN (GARBAGE_BINS / 8)

/* A page that is half garbage is compacted before any is purged: that is sure to gain space. */
#define CHEAP_BIN (GARBAGE_BINS / 2)

/* What each whole page of a request adds to the budgets: twice the 8 compactions that free one. */
#define BUDGET_PER_PAGE 16

/*
 * With eviction on, compaction starts only at this many pages' worth of garbage.  Less is left for
 * eviction to meet, as compaction upsets the order of a queue.  It takes two pages' worth to be
 * sure of freeing one, and a 128th of the shard costs it under 1% of its items.
 */
static uint32_t
tolerated_garbage(const Store *store)
{
	return 2 + store->data_pages / 128;
}

/* Removes a page's expired items, and makes its bound exact. */
void
free_space_purge_page(const Store *store, Shard *shard, uint32_t number, Ticks now)
{
	PageItem items[MAX_PAGE_ITEMS];
	uint32_t count = item_list_page(store, shard, number, true, items);
	Ticks bound = EXPIRY_NEVER;

	STORE_ASSERT(seqlock_is_writing(shard));
	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, items[i].ref, &record);
		if (header_expired(store, &record.header, now))
		{
			item_remove(store, shard, &record, record_hash(store, shard, record.ref));
			shard->expirations++;
		}
		else if (record.header.times.deadline != TICKS_FOREVER)
			bound = LESSER(bound, (Ticks) record.header.times.deadline);
	}
	expiry_set(store, shard, number, bound);
}

/*
 * The page to compact next, or 0 if none is worth it.  A record that spans two pages moves whole
 * and leaves garbage in the other, so the page with the most garbage may gain nothing, or even
 * need more free pages than there are.  Then the next best ones are looked at too.  Less is worth
 * it where eviction is possible.
 */
static uint32_t
choose_compaction(const Store *store, Shard *shard, Eviction evict)
{
	uint32_t number = page_most_garbage(shard, GARBAGE_BINS);
	uint32_t best = 0;
	uint32_t least = UINT32_MAX;

	if (evict != EVICT_NONE && shard->garbage_bytes >> store->page_shift < tolerated_garbage(store))
		return 0;

	for (int tries = 0; number != 0 && tries < PAGES_PER_HOLD; tries++)
	{
		const Page *page = page_at(store, shard, number);
		uint32_t to_move = page_bytes_to_move(store, page);

		if (evict == EVICT_ANY && page->bin < MIN_WORTHWHILE_BIN)
			break;
		if (to_move < least && to_move <= queue_bytes_that_fit(store, shard, page->role))
		{
			best = number;
			least = to_move;
		}

		/* Good enough, if its neighbours add no more than an eighth of a page to the move. */
		if (least <= page->live + store->page_bytes / 8)
			break;
		number = page->bin_next != 0 ? page->bin_next : page_most_garbage(shard, page->bin);
	}
	return best;
}

/* Lets compaction have a page that is still being appended to.  False if none has garbage. */
static bool
close_page_with_garbage(const Store *store, Shard *shard)
{
	for (int queue = 0; queue < QUEUE_COUNT; queue++)
	{
		const Page *page = page_at(store, shard, shard->queues[queue].open);

		if (shard->queues[queue].open != 0 && page->live < page->used)
		{
			queue_close(store, shard, queue);
			return true;
		}
	}
	return false;
}

/* Whether the request can be met now, with so many free pages left over. */
static bool
has_room(const Store *store, Shard *shard, SpaceRequest request, int32_t reserve)
{
	bool opens_page = request.record_size > 0 &&
					  !queue_has_room(store, shard, request.queue, request.record_size);

	return (int32_t) shard->free_pages >= reserve + request.pages + opens_page;
}

/* Whether the request could be met if all garbage were compacted. */
static bool
garbage_is_enough(const Store *store, Shard *shard, SpaceRequest request)
{
	int64_t reserve = store->spends_reserve ? 1 : RESERVE_PAGES;
	int64_t pages = (int64_t) shard->free_pages - reserve - request.pages;
	int64_t bytes = pages * store->page_bytes + (int64_t) shard->garbage_bytes;

	for (int queue = 0; queue < QUEUE_COUNT; queue++)
	{
		if (shard->queues[queue].open != 0)
			bytes += store->page_bytes - page_at(store, shard, shard->queues[queue].open)->live;
	}
	return bytes >= request.record_size;
}

/* Takes the cheapest step that is left, again and again, until the request can be met. */
static NOINLINE StoreStatus
free_more_pages(const Store *store, Shard *shard, Ticks now, SpaceRequest request)
{
	int32_t budget = PAGES_PER_HOLD + BUDGET_PER_PAGE * GREATER(request.pages, 0);
	int32_t compactions = budget;
	int32_t purges = budget;
	int32_t evictions = budget;
	uint64_t evicted_before = shard->evictions;
	Eviction evict = store->evict;
	const Table *receiving =
		request.spared != NULL ? index_table(store, shard, request.spared->hash) : NULL;

	do
	{
		bool may_compact =
			compactions > 0 && (evict != EVICT_NONE || garbage_is_enough(store, shard, request));
		uint32_t sparse = may_compact ? choose_compaction(store, shard, evict) : 0;
		uint32_t due = expiry_due_page(store, shard, now);
		bool cheap = sparse != 0 && page_at(store, shard, sparse)->bin >= CHEAP_BIN;

		if (due != 0 && purges > 0 && !cheap)
		{
			free_space_purge_page(store, shard, due, now);
			purges--;
		}
		else if (sparse != 0)
		{
			item_compact_page(store, shard, sparse);
			compactions--;
		}
		else if (request.packed && index_give_up_pages(store, shard, receiving))
			continue;
		else if (store->spends_reserve && has_room(store, shard, request, 1))
			break; /* compaction always leaves a page, and needs one to start again */
		else if ((evict == EVICT_NONE && due != 0) ||
				 (evict == EVICT_VOLATILE &&
				  (evictions == -budget ||
				   (compactions == 0 && shard->evictions > evicted_before))))
			return STORE_AGAIN; /* what is purged or evicted now could not be compacted in this hold
								 */
		else if (evict != EVICT_NONE)
		{
			EvictionCare care = evictions-- > 0 ? CARE_USUAL : CARE_NONE;

			if (!evict_step(store, shard, now, request.packed ? CARE_MOST : care, request.spared))
				evict = EVICT_NONE;
		}
		else if (!may_compact || !close_page_with_garbage(store, shard))
			return STORE_FULL;
	} while (!has_room(store, shard, request, RESERVE_PAGES));
	return STORE_OK;
}

/*
 * Makes sure that a request can be met, with the reserve to spare.  That may move any record,
 * remove any expired item, and evict what the policy allows.
 *
 * With EVICT_ANY it gives STORE_OK for any item within the limits.  Otherwise it may give
 * STORE_FULL, or STORE_AGAIN if there may be more to purge or to evict.
 */
StoreStatus
free_space_make(const Store *store, Shard *shard, Ticks now, SpaceRequest request)
{
	STORE_ASSERT(seqlock_is_writing(shard));
	return LIKELY(has_room(store, shard, request, RESERVE_PAGES))
			   ? STORE_OK
			   : free_more_pages(store, shard, expiry_horizon(store, now), request);
}

/*
 * Makes sure that the hash's table can take another item, once it has a first page.  Its effects
 * and results are those of free_space_make(), and "packed" is as in a request.
 */
StoreStatus
free_space_make_in_index(const Store *store, Shard *shard, Ticks now, uint64_t hash, bool packed)
{
	Table *table = index_table(store, shard, hash);
	uint32_t had = table->page_count;
	uint32_t wanted = index_pages_wanted(store, shard, table);
	StoreStatus status = STORE_FULL;

	/* The margin keeps a table from taking back the pages that it has just given up. */
	if (UNLIKELY(packed && wanted > had &&
				 shard->free_pages < RESERVE_PAGES + wanted - had + TABLE_MAX_PAGES))
		wanted = had + index_is_crammed(store, table);

	if (UNLIKELY(wanted > had))
	{
		status = free_space_make(
			store, shard, now, (SpaceRequest){.pages = (int32_t) (wanted - had), .packed = packed});

		/* If the table has shrunk meanwhile, it has room as it is. */
		if (status == STORE_OK && table->page_count == had)
			index_resize(store, shard, table, wanted);
	}
	for (uint32_t steps = 0; UNLIKELY(index_is_crammed(store, table)); steps++)
	{
		if (store->evict == EVICT_VOLATILE && (status == STORE_AGAIN || steps == PAGES_PER_HOLD))
			return STORE_AGAIN;
		if (!evict_step(store, shard, now, packed ? CARE_MOST : CARE_NONE, NULL))
			return status == STORE_AGAIN ? STORE_AGAIN : STORE_FULL;
	}
	return STORE_OK;
}
