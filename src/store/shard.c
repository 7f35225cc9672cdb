/*
 * shard.c
 *		A whole shard: its counts, and clearing, purging and listing it.
 */
#include "store/fence.h"
#include "store/free_space.h"
#include "store/hash.h"
#include "store/index.h"
#include "store/item.h"
#include "store/layout.h"
#include "store/page.h"

/* ---- Counts, clearing and purging ---- */

/* Forgets every item and frees every page, without visiting either.  The caller is in a write. */
static void
shard_empty(const Store *store, Shard *shard)
{
	memset(shard_tables(shard), 0, store->table_count * sizeof(Table));
	memset(shard->queues, 0, sizeof(shard->queues));
	memset(shard->bins, 0, sizeof(shard->bins));
	expiry_reset(store, shard);
	STORE_ONCE(shard->items, 0);
	shard->free_pages = store->data_pages;
	shard->free_list = 0;
	shard->fresh_page = store->first_page;
	shard->index_pages = 0;
	shard->garbage_bytes = 0;
	shard->bin_mask = 0;
}

/*
 * Makes an empty shard of memory that holds anything, and that nobody else can reach yet.  Zeroes
 * the caller's lock space too.  Its items will get versions above last_version.
 */
void
shard_format(const Store *store, uint32_t number, uint64_t last_version)
{
	Shard *shard = shard_at(store, number);

	memset(shard, 0, store->expiry_at[0]);
	shard->last_version = last_version;
	shard_empty(store, shard);
}

/* The count of items, with those that have expired but are not yet removed.  Needs no lock. */
uint64_t
shard_items(const Store *store, uint32_t number)
{
	return LOAD_ONCE(shard_at(store, number)->items);
}

/* The bytes of the free pages.  Needs no lock. */
uint64_t
shard_free_bytes(const Store *store, uint32_t number)
{
	return (uint64_t) LOAD_ONCE(shard_at(store, number)->free_pages) << store->page_shift;
}

/* The bytes of items and index, without garbage or the shard's fixed structures. */
uint64_t
shard_used_bytes(const Store *store, uint32_t number)
{
	const Shard *shard = shard_to_inspect(store, number);

	return shard->queues[PAGE_SMALL].bytes + shard->queues[PAGE_MAIN].bytes +
		   ((uint64_t) shard->index_pages << store->page_shift);
}

/* The counts since the shard was formatted or they were reset. */
ShardCounters
shard_counters(const Store *store, uint32_t number)
{
	const Shard *shard = shard_to_inspect(store, number);

	return (ShardCounters){.writes = shard->writes,
						   .deletes = shard->deletes,
						   .evictions = shard->evictions,
						   .expirations = shard->expirations};
}

/* Sets what shard_counters() gives to zero. */
void
shard_reset_counters(const Store *store, uint32_t number)
{
	Shard *shard = shard_to_change(store, number);

	shard->writes = shard->deletes = shard->evictions = shard->expirations = 0;
}

/* No item of the shard has, or has had, a higher version than this. */
uint64_t
shard_last_version(const Store *store, uint32_t number)
{
	return shard_to_inspect(store, number)->last_version;
}

/* Makes sure that later writes get higher versions than this one. */
void
shard_raise_version(const Store *store, uint32_t number, uint64_t version)
{
	Shard *shard = shard_to_change(store, number);

	shard->last_version = GREATER(shard->last_version, version);
}

/*
 * Freezes a shard or thaws it.  While it is frozen every read of it gives STORE_RACED, and nothing
 * may change it, so whatever needs the lock in any mode can do without.
 */
void
shard_freeze(const Store *store, uint32_t number, bool frozen)
{
	if (frozen)
		seqlock_write_begin(shard_to_change(store, number));
	else
		seqlock_write_end(shard_to_change(store, number));
}

/* Removes the items of one table, and tells on_change of each. */
static void
clear_table(const Store *store, Shard *shard, Table *table)
{
	for (uint32_t number = 0; number < table->page_count * index_buckets_per_page(store); number++)
	{
		const Bucket *bucket = table_bucket(store, shard, table, number);

		for (int slot = 0; slot < BUCKET_SLOTS; slot++)
		{
			Record record;

			if (bucket->tags[slot] == 0)
				continue;
			record_get(store, shard, bucket->refs[slot], &record);
			item_report_removal(store, shard, record.ref);
			item_free(store, shard, &record);
		}
	}
	index_forget_table(store, shard, table);
}

/*
 * Removes all items, adding their number to *removed.  That takes one call, unless on_change must
 * hear of each.  Then it takes one per table, with *progress starting from 0, and all but the last
 * give STORE_AGAIN.
 */
StoreStatus
shard_clear(const Store *store, uint32_t number, uint32_t *progress, uint64_t *removed)
{
	Shard *shard = shard_to_change(store, number);
	uint32_t before = shard->items;

	seqlock_write_begin(shard);
	shard->generation++;
	if (store->on_change != NULL)
		clear_table(store, shard, &shard_tables(shard)[(*progress)++]);
	else if (before > 0)
		shard_empty(store, shard);
	shard->deletes += before - shard->items;
	seqlock_write_end(shard);

	*removed += before - shard->items;
	return store->on_change != NULL && *progress < store->table_count ? STORE_AGAIN : STORE_OK;
}

/* Removes expired items, adding their number to *removed.  STORE_AGAIN if more may be left. */
StoreStatus
shard_purge(const Store *store, uint32_t number, Ticks now, uint64_t *removed)
{
	Shard *shard = shard_to_change(store, number);
	uint32_t before = shard->items;
	uint32_t due;

	now = expiry_horizon(store, now);
	due = expiry_due_page(store, shard, now);
	if (due == 0)
		return STORE_OK;
	seqlock_write_begin(shard);
	for (int purges = 0; due != 0 && purges < PAGES_PER_HOLD; purges++)
	{
		free_space_purge_page(store, shard, due, now);
		due = expiry_due_page(store, shard, now);
	}
	seqlock_write_end(shard);

	*removed += before - shard->items;
	return due != 0 ? STORE_AGAIN : STORE_OK;
}

/*
 * ---- Listing in steps: by hash while the shard changes, or by queue while it does not ----
 *
 * A step of a scan covers a range of hash values, not of places in memory.  So however items move
 * and tables are rebuilt between steps, a key that stays is met exactly once.  The price is a cache
 * miss for each item.  A walk reads each queue's pages from first to last, which is several times
 *faster.
 */

/* Steps are sized to take some tens of microseconds: about 110 keys, or 256kB of pages. */
#define BUCKETS_PER_STEP 16
#define PAGES_PER_STEP 64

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
	Shard *shard = shard_to_inspect(store, number);
	Probe probe = probe_start(store, shard, from << 32);
	uint32_t homes = LESSER(BUCKETS_PER_STEP, probe.bucket_count - probe.home);
	uint64_t table = (uint64_t) (probe.table - shard_tables(shard));

	/* The inverse of pick_part(), twice: the first position that lies beyond these buckets. */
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

/* Shows the visitor a live record's item, unless a walk leaves it out. */
static void
walk_record(const Store *store, Shard *shard, uint32_t ref, Ticks now, WalkVisitor visit, void *arg)
{
	char buffer[STORE_MAX_KEY];
	Record record;
	Cursor cursor;
	WalkedItem item;

	record_get(store, shard, ref, &record);
	if (record.header.state.provisional || deadline_passed(record.header.times.deadline, now))
		return;

	cursor_open(store, shard, &record, &cursor);
	if (LIKELY(record.flat))
		item.key = cursor_next_piece(&cursor, record.key_len, &item.key_len);
	else
		item.key = cursor_read(&cursor, buffer, record.key_len) ? buffer : NULL;
	item.key_len = record.key_len;

	/* Only damage leaves an item without a key.  The hash is needed only if there are marks. */
	if (UNLIKELY(item.key == NULL) ||
		(UNLIKELY(shard->marks != 0) &&
		 fence_is_marked(store, shard, hash_key(store->geometry.secret, item.key, item.key_len))))
		return;

	record_describe(shard, &record, &item.info);
	item.cursor = &cursor;
	item.unread = record.value_len;
	visit(arg, &item);
}

/*
 * Visits the items in some pages, in the order of the queues, and returns the position of the next
 * step.  A walk runs from 0 to WALK_END.  It leaves out expired and provisional items, and marked
 * keys.
 *
 * The shard must not change from the first step to the last, so the caller either holds its lock
 * throughout, in any mode, or has frozen it.  The walk owns nothing, so a visitor may jump out.
 */
uint32_t
shard_walk(const Store *store, uint32_t number, uint32_t from, Ticks now, WalkVisitor visit,
		   void *arg)
{
	Shard *shard = shard_to_inspect(store, number);
	uint32_t page_number = from != 0 ? from : shard->queues[PAGE_MAIN].head;

	if (page_number == 0)
		page_number = shard->queues[PAGE_SMALL].head;
	for (int pages = 0; pages < PAGES_PER_STEP && page_number != 0; pages++)
	{
		const Page *page = page_at(store, shard, page_number);
		uint32_t start = page_start(store, page_number);

		page_number = page->next == 0 && page->role == PAGE_MAIN ? shard->queues[PAGE_SMALL].head
																 : page->next;
		for (uint32_t at = page->first; at < page->used;)
		{
			SizesWord sizes = record_sizes_at(shard, start + at);

			/* The processor's own prefetching stops at the end of each page of memory. */
			prefetch(shard_offset(shard, page_start(store, page_number) + at), false);
			if (!sizes.dead)
				walk_record(store, shard, start + at, now, visit, arg);
			at += record_size_of(sizes);
		}
	}
	return page_number != 0 ? page_number : WALK_END;
}

/*
 * Returns the next piece of a visited item's value, where it lies in the shard, and sets *len.
 * Returns NULL after the last.  A piece is at most 4kB long, and most values have only one.
 */
const char *
walk_value_piece(WalkedItem *item, uint32_t *len)
{
	const char *piece =
		item->unread > 0 ? cursor_next_piece(item->cursor, item->unread, len) : NULL;

	if (piece != NULL)
		item->unread -= *len;
	return piece;
}
