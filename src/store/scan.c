/*
 * scan.c
 *		Lists a shard's items in steps: by hash while it changes, or by queue while it does not.
 *
 * A step of a scan covers a range of hash values, not of places in memory.  So however items move
 * and tables are rebuilt between steps, a key that stays is met exactly once.  The price is a cache
 * miss for each item.  A walk reads each queue's pages from first to last, which is several times
 *faster.
 */
#include "store/fence.h"
#include "store/hash.h"
#include "store/index.h"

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
