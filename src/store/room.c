/*
 * room.c
 *		Frees pages in a full shard: garbage and expired items first, then live ones.
 *
 * A page becomes free when its last live record is removed or moved to the tail of a queue.
 * Compaction moves all the records of the page with the most garbage.  Eviction is S3-FIFO, a
 * page at a time: new items enter the small queue, and go on to the main one if they were used
 * before they reach its head; there, each use buys another round.  A sliding store holds
 * things such as logins, where a new item is the last that should go, so it evicts by sampled LRU.
 *
 * Each kind of work has a budget that depends on the request and not on the size of the shard.
 * Once the budget for moving is spent, eviction takes used items too.
 */
#include "store/room.h"
#include "store/expiry.h"
#include "store/index.h"
#include "store/item.h"
#include "store/lru.h"
#include "store/page.h"

/* The small queue's share of the items' bytes is one in this many. */
#define SMALL_QUEUE_SHARE 10

/* With eviction on, a page is compacted only from this bin up. */
#define MIN_WORTHWHILE_BIN 2

#define MAX_PAGE_RECORDS (MAX_PAGE_BYTES / MIN_RECORD + 1)

typedef struct Resident
{
	uint64_t hash;
	uint32_t ref;
} Resident;

/* Lists the live records that start in a page: all, or up to the first that has a chain. */
static uint32_t
list_page(const Store *store, Shard *shard, uint32_t number, bool all, Resident *residents)
{
	const Page *page = page_at(store, shard, number);
	uint32_t start = page_start(store, number);
	uint32_t count = 0;

	/* Each header leads to the next, so their cache misses would come one after another. */
	for (uint32_t at = 0; at < page->used; at += CACHE_LINE)
		__builtin_prefetch(shard_offset(shard, start + at));

	for (uint32_t at = page->first; at < page->used && count < MAX_PAGE_RECORDS - 1;)
	{
		Shape shape = shape_at(shard, start + at);

		if (!shape.dead)
		{
			residents[count++].ref = start + at;
			if (!all && ((const Header *) shard_offset(shard, start + at))->stamp.chained)
				break;
		}
		at += shape_size(shape);
	}
	return count;
}

/* The same with the record that runs into the page.  Starts fetching their buckets. */
static uint32_t
list_with_hashes(const Store *store, Shard *shard, uint32_t number, bool all, Resident *residents)
{
	uint32_t count = 0;

	if (page_at(store, shard, number)->incoming != 0)
		residents[count++].ref = page_at(store, shard, number)->incoming;
	count += list_page(store, shard, number, all, residents + count);

	for (uint32_t i = 0; i < count; i++)
	{
		Probe probe;

		residents[i].hash = record_hash(store, shard, residents[i].ref);
		probe = probe_start(store, shard, residents[i].hash);
		__builtin_prefetch(table_bucket(store, shard, probe.table, probe.home), 1);
	}
	return count;
}

/* Removes a page's expired items, and makes its bound exact. */
void
room_sweep_page(const Store *store, Shard *shard, uint32_t number, Ticks now)
{
	Resident residents[MAX_PAGE_RECORDS];
	uint32_t count = list_page(store, shard, number, true, residents);
	Ticks bound = EXPIRY_NEVER;

	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, residents[i].ref, &record);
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

static void
compact_page(const Store *store, Shard *shard, uint32_t number)
{
	Resident residents[MAX_PAGE_RECORDS];
	uint32_t count = list_with_hashes(store, shard, number, true, residents);
	PageRole queue = page_at(store, shard, number)->role;

	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, residents[i].ref, &record);
		item_move(store, shard, &record, residents[i].hash, queue,
				  uses_get(store, shard, record.ref), false);
	}
}

/* The size of the live records that lie in a page, even partly. */
static uint32_t
bytes_to_move(const Store *store, const Page *page)
{
	return page->live + page->outgoing +
		   (page->incoming != 0 ? page_rest(store, page->incoming) : 0);
}

/* How many bytes of records a queue is sure to take, if it may use every free page. */
static uint64_t
bytes_that_fit(const Store *store, Shard *shard, PageRole queue)
{
	uint32_t open = shard->queues[queue].open;
	uint32_t in_open = open != 0 ? store->page_bytes - page_at(store, shard, open)->used : 0;
	uint32_t waste = page_min_split(store); /* at most, in each page but the last */

	if (shard->free_pages == 0)
		return in_open;
	return (uint64_t) shard->free_pages * (store->page_bytes - waste) + GREATER(in_open, waste);
}

/*
 * The page to compact next, or 0 if none is worth it.  A record that spans two pages moves whole
 * and leaves garbage in the other, so the page with the most garbage may gain nothing, or even
 * need more free pages than there are.  Then the next best ones are looked at too.
 */
static uint32_t
choose_compaction(const Store *store, Shard *shard)
{
	uint32_t number = page_most_garbage(shard, GARBAGE_BINS);
	uint32_t best = 0;
	uint32_t least = UINT32_MAX;

	/* A little garbage is left for eviction to meet: compaction upsets the order of a queue. */
	if (store->evict && shard->garbage_bytes >> store->page_shift < 2 + store->data_pages / 128)
		return 0;

	for (int tries = 0; number != 0 && tries < ROOM_EFFORT; tries++)
	{
		const Page *page = page_at(store, shard, number);
		uint32_t to_move = bytes_to_move(store, page);

		if (store->evict && page->bin < MIN_WORTHWHILE_BIN)
			break;
		if (to_move < least && to_move <= bytes_that_fit(store, shard, page->role))
		{
			best = number;
			least = to_move;
		}
		if (least <= page->live + store->page_bytes / 8)
			break;
		number = page->bin_next != 0 ? page->bin_next : page_most_garbage(shard, page->bin);
	}
	return best;
}

/*
 * Empties the oldest page of one queue, but stops after an item with a chain: a page of such
 * records can stand for much of the shard.  False if the shard has no items.
 */
static bool
evict_s3fifo(const Store *store, Shard *shard, Ticks now, bool spare_used)
{
	Resident residents[MAX_PAGE_RECORDS];
	uint64_t small_bytes = shard->queues[PAGE_SMALL].bytes;
	PageRole queue = small_bytes * (SMALL_QUEUE_SHARE - 1) >= shard->queues[PAGE_MAIN].bytes
						 ? PAGE_SMALL
						 : PAGE_MAIN;
	uint32_t number = shard->queues[queue].head;
	uint32_t count;

	if (number == 0)
		return false;

	count = list_with_hashes(store, shard, number, false, residents);
	for (uint32_t i = 0; i < count; i++)
	{
		uint64_t hash = residents[i].hash;
		uint32_t uses = uses_get(store, shard, residents[i].ref);
		Record record;

		record_get(store, shard, residents[i].ref, &record);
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
	Resident residents[MAX_PAGE_RECORDS];
	Recency cutoff;
	uint32_t idlest = lru_find_idle(store, shard, &cutoff);
	uint32_t number = page_of(store, idlest);
	const Page *page = page_at(store, shard, number);
	uint32_t count;

	if (idlest == 0)
		return false;
	if (!spare_used)
		cutoff = RECENCY_MAX;

	count = list_with_hashes(store, shard, number, true, residents);
	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, residents[i].ref, &record);
		if (header_expired(store, &record.header, now))
			shard->expirations++;
		else if (record_last_use(shard, &record) <= cutoff)
			shard->evictions++;
		else
			continue;
		item_remove(store, shard, &record, residents[i].hash);
		if (record.chain != 0)
			return true;
	}

	if (page->role == PAGE_FREE)
		return true;
	if (shard->queues[page->role].open == number)
		queue_close(store, shard, page->role);
	if (bytes_to_move(store, page) <= bytes_that_fit(store, shard, page->role))
		compact_page(store, shard, number);
	return true;
}

static bool
evict(const Store *store, Shard *shard, Ticks now, bool spare_used)
{
	return store->sliding ? evict_lru(store, shard, now, spare_used)
						  : evict_s3fifo(store, shard, now, spare_used);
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
has_room(const Store *store, Shard *shard, RoomRequest request)
{
	bool opens_page = request.record_size > 0 &&
					  !queue_has_room(store, shard, request.queue, request.record_size);

	return (int32_t) shard->free_pages >= RESERVE_PAGES + request.pages + opens_page;
}

static __attribute__((noinline)) StoreStatus
free_pages(const Store *store, Shard *shard, Ticks now, RoomRequest request)
{
	int32_t effort = ROOM_EFFORT + 16 * GREATER(request.pages, 0);
	int32_t compactions = effort;
	int32_t sweeps = effort;
	int32_t gentle_evictions = effort;

	do
	{
		uint32_t sparse = compactions > 0 ? choose_compaction(store, shard) : 0;
		uint32_t due = expiry_due_page(store, shard, now);
		bool cheap = sparse != 0 && page_at(store, shard, sparse)->bin >= GARBAGE_BINS / 2;

		if (due != 0 && sweeps > 0 && !cheap)
		{
			room_sweep_page(store, shard, due, now);
			sweeps--;
		}
		else if (sparse != 0)
		{
			compact_page(store, shard, sparse);
			compactions--;
		}
		else if (store->evict)
		{
			if (!evict(store, shard, now, gentle_evictions-- > 0))
				return STORE_FULL;
		}
		else if (due != 0)
			return STORE_AGAIN;
		else if (compactions == 0 || !close_page_with_garbage(store, shard))
			return STORE_FULL;
	} while (!has_room(store, shard, request));
	return STORE_OK;
}

/*
 * Makes room, which may move any record and, with eviction on, remove any item.  With eviction
 * on it succeeds for any item within the limits.
 */
StoreStatus
room_make(const Store *store, Shard *shard, Ticks now, RoomRequest request)
{
	return LIKELY(has_room(store, shard, request)) ? STORE_OK
												   : free_pages(store, shard, now, request);
}

/* Makes sure that the hash's table can take another entry, once it has a first page. */
StoreStatus
room_make_in_index(const Store *store, Shard *shard, Ticks now, uint64_t hash)
{
	Table *table = index_table(store, shard, hash);
	uint32_t had = table->page_count;
	uint32_t wanted = index_pages_wanted(store, shard, table);
	StoreStatus status = STORE_FULL;

	if (UNLIKELY(wanted > had))
	{
		status = room_make(store, shard, now, (RoomRequest){.pages = (int32_t) (wanted - had)});

		/* If the table has shrunk meanwhile, it has room as it is. */
		if (status == STORE_OK && table->page_count == had)
			index_resize(store, shard, table, wanted);
	}
	while (UNLIKELY(index_is_crammed(store, table)))
	{
		if (!store->evict || !evict(store, shard, now, false))
			return status == STORE_AGAIN ? STORE_AGAIN : STORE_FULL;
	}
	return STORE_OK;
}
