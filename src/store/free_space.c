/*
 * free_space.c
 *		Frees pages in a full shard: from expired items and garbage first, and then by eviction.
 *
 * A page becomes free when its last live record is removed or moved to the tail of a queue.  A
 * purge removes the expired items of a page.  Compaction, as in a log-structured file system, moves
 * all the records of the page with the most garbage.  Eviction is in evict.c.
 *
 * Each kind of work has a budget that depends on the request and not on the size of the shard.
 * Once the budget for moving is spent, eviction takes used items too.
 */
#include "store/free_space.h"
#include "store/evict.h"
#include "store/expiry.h"
#include "store/item.h"
#include "store/page.h"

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
	int64_t pages = (int64_t) shard->free_pages - RESERVE_PAGES - request.pages;
	int64_t bytes = pages * store->page_bytes + (int64_t) shard->garbage_bytes;

	for (int queue = 0; queue < QUEUE_COUNT; queue++)
	{
		if (shard->queues[queue].open != 0)
			bytes += store->page_bytes - page_at(store, shard, shard->queues[queue].open)->live;
	}
	return bytes >= request.record_size;
}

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
		else if (evict == EVICT_VOLATILE &&
				 (evictions == -budget || (compactions == 0 && shard->evictions > evicted_before)))
			return STORE_AGAIN; /* what is evicted now could not be compacted in this hold */
		else if (evict != EVICT_NONE)
		{
			EvictionCare care = evictions-- > 0 ? CARE_USUAL : CARE_NONE;

			if (!evict_step(store, shard, now, request.packed ? CARE_MOST : care, request.spared))
				evict = EVICT_NONE;
		}
		else if (due != 0)
			return STORE_AGAIN;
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
