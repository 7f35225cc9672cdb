/*
 * shard.c
 *		Operations on a whole shard.
 */
#include "store/expiry.h"
#include "store/free_space.h"
#include "store/item.h"
#include "store/seqlock.h"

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
