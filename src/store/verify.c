/*
 * verify.c
 *		Checks a shard's invariants, trusting none of its bytes.
 *
 * The work comes in steps of TABLE_SHARE pages and one table, so the lock is never held for
 * long.  Each step checks all that can be told from those alone.  The shard's totals are compared
 * with the sums of the steps at the end, unless a writer came between two of them.
 */
#include "store/collection_item.h"
#include "store/page.h"
#include "store/index.h"

#define REQUIRE(condition, problem)                                                                \
	do                                                                                             \
	{                                                                                              \
		if (!(condition))                                                                          \
			return problem;                                                                        \
	} while (0)

#define REQUIRE_SOUND(check)                                                                       \
	do                                                                                             \
	{                                                                                              \
		const char *found = (check);                                                               \
		REQUIRE(found == NULL, found);                                                             \
	} while (0)

typedef struct Check
{
	const Store *store;
	Shard *shard;
	uint32_t number;
	VerifyProgress *sums;
} Check;

/* A page in use that has the role, or NULL. */
static const Page *
page_with_role(const Check *check, uint32_t number, PageRole role)
{
	const Page *page;

	if (!page_in_bounds(check->store, number) || number >= check->shard->fresh_page)
		return NULL;
	page = page_at(check->store, check->shard, number);
	return page->role == role ? page : NULL;
}

/* Reads the record and the key at a ref.  This and the checks below return a problem, or NULL. */
static const char *
load_item(const Check *check, uint32_t ref, Record *record, char *buffer, StoreKey *key)
{
	uint32_t page = page_of(check->store, ref);

	REQUIRE(page_with_role(check, page, PAGE_SMALL) || page_with_role(check, page, PAGE_MAIN),
			"an item lies outside the queues");
	REQUIRE(record_load(check->store, check->shard, ref, record) && !record->header.sizes.dead,
			"an item's header is invalid");
	REQUIRE(record_pieces_read(check->store, check->shard, *record, 0, buffer, record->key_len),
			"an item's key runs out of the shard");
	store_key(&check->store->geometry, buffer, record->key_len, key);
	return NULL;
}

/* Checks one live record: its index slot, header and chain. */
static const char *
check_record(const Check *check, uint32_t ref, PageRole queue)
{
	const Store *store = check->store;
	char buffer[STORE_MAX_KEY];
	StoreKey key;
	Record record;
	Record indexed;
	uint32_t chain_pages;
	uint32_t link;

	REQUIRE_SOUND(load_item(check, ref, &record, buffer, &key));
	REQUIRE(key.shard == check->number, "a key is in the wrong shard");
	REQUIRE(index_find(store, check->shard, &key, &indexed) && indexed.ref == ref,
			"an item cannot be found through the index");
	REQUIRE(record.header.state.version > 0 &&
				record.header.state.version <= check->shard->last_version,
			"an item's version is ahead of the shard's");
	REQUIRE((record.header.sizes.lifetime == TICKS_FOREVER) ==
				(record.header.times.deadline == TICKS_FOREVER),
			"an item has only one of a lifetime and a deadline");
	REQUIRE(record.header.times.deadline == TICKS_FOREVER ||
				expiry_level(store, check->shard, 0)[page_of(store, ref)] <=
					record.header.times.deadline,
			"an item's deadline is missing from the expiry tree");

	chain_pages = record_chain_pages(store, &record);
	REQUIRE(chain_pages <= store->data_pages && (chain_pages > 0) == record.header.state.chained,
			"a large value's length is invalid");
	link = record.chain;
	for (uint32_t i = 0; i < chain_pages; i++)
	{
		const Page *page = page_with_role(check, link, PAGE_CHAIN);

		REQUIRE(page != NULL, "a large value's chain is broken");
		link = page->next;
	}
	REQUIRE(link == 0, "a large value's chain is too long");
	if (record.header.state.collection)
		REQUIRE_SOUND(collection_item_check(store, check->shard, &record));

	check->sums->records++;
	check->sums->chained_pages += chain_pages;
	check->sums->queue_bytes[queue] += record.size + ((uint64_t) chain_pages << store->page_shift);
	return NULL;
}

/* Checks the records that start in a page, and the page's counts of their bytes. */
static const char *
check_records(const Check *check, uint32_t number, const Page *page)
{
	const Store *store = check->store;
	uint32_t live = page->incoming != 0 ? page->first : 0;
	uint32_t outgoing = 0;
	uint32_t at = page->first;

	REQUIRE(page->used <= store->page_bytes && at <= page->used && at % RECORD_ALIGN == 0 &&
				page->used % RECORD_ALIGN == 0,
			"a page's bounds are invalid");
	while (at < page->used)
	{
		uint32_t ref = page_start(store, number) + at;
		SizesWord sizes = record_sizes_at(check->shard, ref);
		uint32_t here = LESSER(record_size_of(sizes), store->page_bytes - at);

		if (!sizes.dead)
		{
			REQUIRE_SOUND(check_record(check, ref, page->role));
			live += here;
			outgoing = record_size_of(sizes) - here;
		}
		at += here;
		if (outgoing > 0)
		{
			const Page *next = page_with_role(check, page->next, page->role);

			REQUIRE(next != NULL && next->incoming == ref && next->first == outgoing,
					"a record's two pages disagree");
		}
	}
	REQUIRE(at == page->used, "a page's records overrun it");
	REQUIRE(live == page->live && live > 0 && outgoing == page->outgoing,
			"a page's count of live bytes is wrong");
	return NULL;
}

/* Checks a page's place in its queue and its bin. */
static const char *
check_links(const Check *check, uint32_t number, const Page *page)
{
	const Queue *queue = &check->shard->queues[page->role];
	const Page *prev = page_with_role(check, page->prev, page->role);
	const Page *next = page_with_role(check, page->next, page->role);
	uint32_t garbage = queue->open == number ? 0 : page->used - page->live;

	REQUIRE(page->prev == 0 ? queue->head == number : prev != NULL && prev->next == number,
			"a queue's links are broken");
	REQUIRE(page->next == 0 ? queue->tail == number : next != NULL && next->prev == number,
			"a queue's links are broken");
	REQUIRE(page->incoming == 0 || (prev != NULL && prev->outgoing == page->first &&
									page_of(check->store, page->incoming) == page->prev),
			"a record's two pages disagree");

	REQUIRE((page->bin < GARBAGE_BINS || page->bin == NO_BIN) &&
				bins_are_near(page->bin, page_bin(check->store, garbage)),
			"a page is in the wrong garbage list");
	if (page->bin != NO_BIN)
	{
		REQUIRE(page->bin_prev == 0
					? check->shard->bins[page->bin] == number
					: page_in_bounds(check->store, page->bin_prev) &&
						  page_at(check->store, check->shard, page->bin_prev)->bin_next == number,
				"a garbage list's links are broken");
		REQUIRE(page->bin_next == 0 ||
					(page_in_bounds(check->store, page->bin_next) &&
					 page_at(check->store, check->shard, page->bin_next)->bin_prev == number),
				"a garbage list's links are broken");
	}
	check->sums->garbage_bytes += garbage;
	return NULL;
}

static const char *
check_page(const Check *check, uint32_t number)
{
	const Page *page = page_at(check->store, check->shard, number);
	PageRole role = number < check->shard->fresh_page ? page->role : PAGE_FREE;

	REQUIRE(role <= PAGE_FREE, "a page has no valid role");
	REQUIRE(expiry_path_holds(check->store, check->shard, number), "the expiry tree is wrong");
	check->sums->pages_by_role[role]++;
	if (role < QUEUE_COUNT)
	{
		REQUIRE_SOUND(check_records(check, number, page));
		return check_links(check, number, page);
	}
	REQUIRE(expiry_level(check->store, check->shard, 0)[number] == EXPIRY_NEVER,
			"the expiry tree names a page without items");
	if (role == PAGE_FREE && number < check->shard->fresh_page)
	{
		REQUIRE(page->next == 0 || page_with_role(check, page->next, PAGE_FREE),
				"the free list is broken");
		check->sums->free_unlinked += (uint64_t) number - page->next;
	}
	return NULL;
}

static const char *
check_table(const Check *check, Table *table)
{
	const Store *store = check->store;
	uint16_t passed[TABLE_MAX_PAGES * (MAX_PAGE_BYTES / sizeof(Bucket))][BUCKET_PASS_COUNTS] = {0};
	uint32_t buckets = table->page_count * index_buckets_per_page(store);
	uint32_t used_slots = 0;

	REQUIRE(table->page_count <= TABLE_MAX_PAGES, "an index table has too many pages");
	for (uint32_t i = 0; i < table->page_count; i++)
		REQUIRE(page_with_role(check, table->pages[i], PAGE_INDEX),
				"an index table has a page that is not its own");

	for (uint32_t number = 0; number < buckets; number++)
	{
		const Bucket *bucket = table_bucket(store, check->shard, table, number);

		for (int slot = 0; slot < BUCKET_SLOTS; slot++)
		{
			char buffer[STORE_MAX_KEY];
			StoreKey key;
			Record record;
			Probe probe;

			if (bucket->tags[slot] == 0)
				continue;
			REQUIRE_SOUND(load_item(check, bucket->refs[slot], &record, buffer, &key));
			probe = probe_start(store, check->shard, key.hash);
			REQUIRE(probe.table == table && probe.tag == bucket->tags[slot],
					"an index slot does not match its key");
			for (uint32_t at = probe.home; at != number; at = probe_next(&probe, at))
				passed[at][tag_pass_count(probe.tag)]++;
			used_slots++;
		}
	}
	for (uint32_t number = 0; number < buckets; number++)
	{
		for (uint32_t which = 0; which < BUCKET_PASS_COUNTS; which++)
		{
			uint32_t count = bucket_passed(table_bucket(store, check->shard, table, number), which);

			REQUIRE(count == MAX_PASSED || count == passed[number][which],
					"a bucket's overflow count is wrong");
		}
	}
	REQUIRE(used_slots == table->used_slots && (used_slots > 0) == (buckets > 0),
			"an index table's count of used slots is wrong");

	check->sums->used_slots += used_slots;
	check->sums->index_pages += table->page_count;
	return NULL;
}

/* Checks the shard's own fields, as far as that needs no sums. */
static const char *
check_header(const Check *check)
{
	const Store *store = check->store;
	Shard *shard = check->shard;
	uint32_t marks = shard->shard_marks;

	REQUIRE(shard->sequence % 2 == 0, "a write was left unfinished");
	REQUIRE(shard->fresh_page - store->first_page <= store->data_pages &&
				(shard->free_list == 0 || page_with_role(check, shard->free_list, PAGE_FREE)),
			"the free list is broken");
	for (int role = 0; role < QUEUE_COUNT; role++)
	{
		const Queue *queue = &shard->queues[role];

		REQUIRE(queue->head == 0 ? queue->tail == 0
								 : page_with_role(check, queue->head, role) &&
									   page_with_role(check, queue->tail, role),
				"a queue's ends are invalid");
		REQUIRE(queue->open == 0 || queue->open == queue->tail, "a queue's ends are invalid");
	}
	REQUIRE(shard->bin_mask >> GARBAGE_BINS == 0, "a garbage list's head is invalid");
	for (int bin = 0; bin < GARBAGE_BINS; bin++)
	{
		uint32_t head = shard->bins[bin];

		REQUIRE((head != 0) == ((shard->bin_mask >> bin) & 1) &&
					(head == 0 ||
					 (page_in_bounds(store, head) && page_at(store, shard, head)->bin == bin)),
				"a garbage list's head is invalid");
	}
	for (uint32_t hash = 0; hash < (store->fence_mask + 1) * FENCE_MARKS; hash++)
		marks += shard_fence(store, shard, hash)->marks[hash % FENCE_MARKS];
	REQUIRE(marks == shard->marks, "the count of marks is wrong");
	return NULL;
}

static const char *
check_totals(const Shard *shard, const VerifyProgress *sums)
{
	REQUIRE(sums->records == shard->items && sums->used_slots == shard->items,
			"the count of items is wrong");
	REQUIRE(sums->queue_bytes[PAGE_SMALL] == shard->queues[PAGE_SMALL].bytes &&
				sums->queue_bytes[PAGE_MAIN] == shard->queues[PAGE_MAIN].bytes,
			"a queue's count of bytes is wrong");
	REQUIRE(sums->garbage_bytes == shard->garbage_bytes, "the count of garbage is wrong");
	REQUIRE(sums->pages_by_role[PAGE_FREE] == shard->free_pages,
			"the count of free pages is wrong");
	REQUIRE(sums->free_unlinked == shard->free_list, "the free list is broken");
	REQUIRE(sums->pages_by_role[PAGE_CHAIN] == sums->chained_pages,
			"a page of a large value is lost or shared");
	REQUIRE(sums->pages_by_role[PAGE_INDEX] == sums->index_pages &&
				sums->index_pages == shard->index_pages,
			"a page of the index is lost or shared");
	return NULL;
}

static const char *
check_step(const Check *check, uint32_t step)
{
	REQUIRE_SOUND(check_header(check));
	REQUIRE_SOUND(check_table(check, &shard_tables(check->shard)[step]));
	for (uint32_t page = step * TABLE_SHARE; page < (step + 1) * TABLE_SHARE; page++)
	{
		if (page_in_bounds(check->store, page))
			REQUIRE_SOUND(check_page(check, page));
	}
	return NULL;
}

/*
 * Takes one step, with *progress starting out zeroed.  Returns STORE_AGAIN while there is more
 * to check, and then STORE_OK, with *problem NULL or naming the invariant that broke.
 */
StoreStatus
shard_verify(const Store *store, uint32_t number, VerifyProgress *progress, const char **problem)
{
	Check check = {store, shard_to_inspect(store, number), number, progress};

	if (progress->step > 0 && progress->sequence != check.shard->sequence)
		progress->disturbed = true;
	progress->sequence = check.shard->sequence;

	*problem = check_step(&check, progress->step++);
	if (*problem != NULL)
		return STORE_OK;
	if (progress->step < store->table_count)
		return STORE_AGAIN;
	if (!progress->disturbed)
		*problem = check_totals(check.shard, progress);
	return STORE_OK;
}
