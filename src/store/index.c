/*
 * index.c
 *		Changes the index: its slots, the size of its tables, and S3-FIFO's ghosts.
 *
 * The index is an open-addressing hash table with linear probing by buckets.  An item has a slot in
 * its home bucket, or in the first one after it with a free slot.  As in Folly's F14, each bucket
 * counts the items that overflowed past it.  That tells lookups when to stop, and is undone on
 * removal, so there are no tombstones.  A table has any number of pages up to TABLE_MAX_PAGES,
 * taken from the same pool as the items' pages, and is rebuilt in place when that changes.
 */
#include "store/index.h"
#include "store/page.h"

/* Loads, in percent of a table's slots. */
#define LOAD_SPARSE 25        /* below this a table shrinks... */
#define LOAD_AFTER_SHRINK 50  /* ...to this, far from both limits, so that it does not flap */
#define LOAD_IN_FULL_SHARD 80 /* the aim of growth: most items still lie in their home bucket */
#define LOAD_DENSE 84         /* from this a table grows, if it can get a page */
#define LOAD_CRAMMED 96       /* from this it takes no more, as probes would be long */

/* A rebuild fetches so many records ahead, which covers the time of one cache miss. */
#define PREFETCH_AHEAD 12

/* It fetches a header and this much of the key, which may lie in the next cache line. */
#define PREFETCH_KEY_BYTES 16

#define TABLE_MAX_SLOTS (TABLE_MAX_PAGES * (MAX_PAGE_BYTES / sizeof(Bucket)) * BUCKET_SLOTS)

static uint32_t
slots_per_page(const Store *store)
{
	return index_buckets_per_page(store) * BUCKET_SLOTS;
}

static bool
load_reaches(const Store *store, const Table *table, uint32_t percent)
{
	return table->used_slots * 100 >= table->page_count * slots_per_page(store) * percent;
}

/* The pages in which so many items make that load. */
static uint32_t
pages_for(const Store *store, uint64_t used_slots, uint32_t percent)
{
	uint64_t per_hundred_pages = (uint64_t) slots_per_page(store) * percent;

	return (uint32_t) LESSER((used_slots * 100 + per_hundred_pages - 1) / per_hundred_pages,
							 TABLE_MAX_PAGES);
}

/*
 * The pages that a table should have before it takes another item.  It doubles while the shard
 * fills, but never past what a shard full of such items needs: spare slots would cost items.
 */
uint32_t
index_pages_wanted(const Store *store, Shard *shard, const Table *table)
{
	uint64_t used;
	uint32_t when_full;

	if (LIKELY(!load_reaches(store, table, LOAD_DENSE)) || table->page_count == 0)
		return table->page_count;

	/* The table will grow by the same factor as the pages in use. */
	used =
		shard->index_pages +
		((shard->queues[PAGE_SMALL].bytes + shard->queues[PAGE_MAIN].bytes) >> store->page_shift);
	when_full =
		pages_for(store, (uint64_t) table->used_slots * (store->data_pages - RESERVE_PAGES) / used,
				  LOAD_IN_FULL_SHARD);
	return LESSER(GREATER(LESSER(when_full, 2 * table->page_count), table->page_count + 1),
				  TABLE_MAX_PAGES);
}

/* Whether a table must take no more items. */
bool
index_is_crammed(const Store *store, const Table *table)
{
	return table->page_count > 0 && load_reaches(store, table, LOAD_CRAMMED);
}

/* Adds 1 or -1 to an overflow count, which is half of a byte. */
static void
count_passing(Bucket *bucket, uint8_t tag, int change)
{
	uint32_t which = tag_pass_count(tag);

	if (bucket_passed(bucket, which) < MAX_PASSED)
		bucket->passed[which / 2] += (uint8_t) (change * (1 << (which % 2 * 4)));
}

/* Puts ref in the first free slot of the probe, and counts it in each bucket that it passes. */
static void
fill_slot(const Store *store, Shard *shard, const Probe *probe, uint32_t ref)
{
	for (uint32_t number = probe->home;; number = probe_next(probe, number))
	{
		Bucket *bucket = table_bucket(store, shard, probe->table, number);
		uint64_t empty = match_tags(bucket, 0);

		if (empty != 0)
		{
			bucket->tags[match_first(empty)] = probe->tag;
			bucket->refs[match_first(empty)] = ref;
			return;
		}
		count_passing(bucket, probe->tag, 1);
	}
}

/* Empties the slot that holds ref. */
static void
empty_slot(const Store *store, Shard *shard, const Probe *probe, uint32_t ref)
{
	uint32_t number = probe->home;

	for (uint32_t left = probe->bucket_count; left > 0; left--)
	{
		Bucket *bucket = table_bucket(store, shard, probe->table, number);

		for (uint64_t slots = match_tags(bucket, probe->tag); slots != 0; slots &= slots - 1)
		{
			if (bucket->refs[match_first(slots)] == ref)
			{
				bucket->tags[match_first(slots)] = 0;
				return;
			}
		}
		count_passing(bucket, probe->tag, -1);
		number = probe_next(probe, number);
	}
	STORE_ASSERT(false);
}

/* Lists the refs of all of a table's items, and returns how many. */
static uint32_t
collect_refs(const Store *store, Shard *shard, Table *table, uint32_t *refs)
{
	uint32_t count = 0;

	for (uint32_t number = 0; number < table->page_count * index_buckets_per_page(store); number++)
	{
		const Bucket *bucket = table_bucket(store, shard, table, number);

		for (int slot = 0; slot < BUCKET_SLOTS; slot++)
		{
			refs[count] = bucket->refs[slot];
			count += bucket->tags[slot] != 0;
		}
	}
	return count;
}

/*
 * Lists the refs of up to "wanted" items, from the bucket at a scan position on, and returns how
 * many.  They are a random sample, as the hash has placed them.  Starts fetching their headers.
 */
uint32_t
index_sample(const Store *store, Shard *shard, uint32_t position, uint32_t *refs, uint32_t wanted)
{
	Probe probe = probe_start(store, shard, (uint64_t) position << 32);
	uint32_t table_number = (uint32_t) (probe.table - shard_tables(shard));
	uint32_t number = probe.home;
	uint32_t count = 0;

	wanted = LESSER(wanted, shard->items);
	for (uint32_t tables_done = 0; count < wanted && tables_done <= store->table_count;)
	{
		Table *table = &shard_tables(shard)[table_number];
		const Bucket *bucket;

		if (number == table->page_count * index_buckets_per_page(store))
		{
			table_number = (table_number + 1) % store->table_count;
			number = 0;
			tables_done++;
			continue;
		}
		bucket = table_bucket(store, shard, table, number++);
		for (int slot = 0; slot < BUCKET_SLOTS && count < wanted; slot++)
		{
			if (bucket->tags[slot] == 0)
				continue;
			prefetch(shard_offset(shard, bucket->refs[slot]), false);
			refs[count++] = bucket->refs[slot];
		}
	}
	return count;
}

/* Takes or frees pages for a table, and empties all its buckets.  used_slots stays. */
static void
set_page_count(const Store *store, Shard *shard, Table *table, uint32_t pages)
{
	shard->index_pages += pages - table->page_count;
	for (uint32_t i = pages; i < table->page_count; i++)
		page_give(store, shard, table->pages[i]);
	for (uint32_t i = table->page_count; i < pages; i++)
		table->pages[i] = page_take(store, shard, PAGE_INDEX);
	for (uint32_t i = 0; i < pages; i++)
		memset(shard_offset(shard, page_start(store, table->pages[i])), 0, store->page_bytes);
	table->page_count = pages;
}

/* Rebuilds a table with that many pages, which must be free.  Its ghosts are lost. */
NOINLINE void
index_resize(const Store *store, Shard *shard, Table *table, uint32_t pages)
{
	uint32_t refs[TABLE_MAX_SLOTS]; /* 68kB, well within the slop that PostgreSQL's stack has */
	uint32_t count = collect_refs(store, shard, table, refs);

	STORE_ASSERT(seqlock_is_writing(shard));
	set_page_count(store, shard, table, pages);
	for (uint32_t i = 0; i < count; i++)
	{
		Probe probe;

		if (i + PREFETCH_AHEAD < count)
		{
			const char *ahead = shard_offset(shard, refs[i + PREFETCH_AHEAD]);

			__builtin_prefetch(ahead);
			__builtin_prefetch(ahead + sizeof(Header) + PREFETCH_KEY_BYTES - 1);
		}
		probe = probe_start(store, shard, record_hash(store, shard, refs[i]));
		fill_slot(store, shard, &probe, refs[i]);
	}
}

/*
 * Shrinks the table that has the most pages beyond the fewest that could have taken its items.
 * "receiving", if any, is about to take one more.  False if no table has any to spare.
 */
bool
index_give_up_pages(const Store *store, Shard *shard, const Table *receiving)
{
	Table *best = NULL;
	uint32_t most = 0;

	for (Table *table = shard_tables(shard); table < shard_tables(shard) + store->table_count;
		 table++)
	{
		uint32_t before_last = table->used_slots - (table != receiving && table->used_slots > 0);
		uint32_t fewest = before_last * 100 / (slots_per_page(store) * LOAD_CRAMMED) + 1;

		if (table->page_count > fewest + most)
		{
			best = table;
			most = table->page_count - fewest;
		}
	}
	if (best != NULL)
		index_resize(store, shard, best, best->page_count - (most + 1) / 2);
	return best != NULL;
}

/* Empties all of a table's slots, and frees its pages.  The caller disposes of the records. */
void
index_forget_table(const Store *store, Shard *shard, Table *table)
{
	STORE_ONCE(shard->items, shard->items - table->used_slots);
	table->used_slots = 0;
	set_page_count(store, shard, table, 0);
}

/*
 * Gives a slot to a key that has none.  Its table must not be crammed, and if the table has no page
 * yet, one must be free.
 */
void
index_insert(const Store *store, Shard *shard, uint64_t hash, uint32_t ref)
{
	Table *table = index_table(store, shard, hash);
	Probe probe;

	STORE_ASSERT(seqlock_is_writing(shard));
	if (table->page_count == 0)
		set_page_count(store, shard, table, 1);
	probe = probe_start(store, shard, hash);
	fill_slot(store, shard, &probe, ref);
	table->used_slots++;
	STORE_ONCE(shard->items, shard->items + 1);
}

/* Empties the slot that leads to ref.  May shrink the table, which reads its other items' keys. */
void
index_remove(const Store *store, Shard *shard, uint64_t hash, uint32_t ref)
{
	Probe probe = probe_start(store, shard, hash);
	Table *table = probe.table;

	STORE_ASSERT(seqlock_is_writing(shard));
	empty_slot(store, shard, &probe, ref);
	table->used_slots--;
	STORE_ONCE(shard->items, shard->items - 1);

	if (table->used_slots == 0)
		set_page_count(store, shard, table, 0);
	else if (table->page_count > 1 && !load_reaches(store, table, LOAD_SPARSE))
		index_resize(store, shard, table, pages_for(store, table->used_slots, LOAD_AFTER_SHRINK));
}

/* Follows a record that has moved.  Its slot comes nearer to its home bucket if it can. */
void
index_repoint(const Store *store, Shard *shard, uint64_t hash, uint32_t from, uint32_t to)
{
	Probe probe = probe_start(store, shard, hash);

	STORE_ASSERT(seqlock_is_writing(shard));
	empty_slot(store, shard, &probe, from);
	fill_slot(store, shard, &probe, to);
}

/* Never 0, which stands for no ghost. */
static uint16_t
fingerprint(uint64_t hash)
{
	return (uint16_t) hash + ((uint16_t) hash == 0);
}

/*
 * Remembers that a key was evicted from the small queue.
 *
 * Ghosts live in the key's home bucket, which a write has in cache anyway.  Each bucket keeps as
 * many as it has items on average, so together they recall about one shardful of keys.
 */
void
ghost_add(const Store *store, Shard *shard, uint64_t hash)
{
	Probe probe = probe_start(store, shard, hash);
	uint16_t *ghosts;
	uint32_t depth;

	if (probe.bucket_count == 0)
		return;
	ghosts = table_bucket(store, shard, probe.table, probe.home)->ghosts;
	memmove(ghosts + 1, ghosts, (BUCKET_GHOSTS - 1) * sizeof(*ghosts));
	ghosts[0] = fingerprint(hash);

	depth = probe.table->used_slots / probe.bucket_count + 1;
	if (depth < BUCKET_GHOSTS)
		ghosts[depth] = 0;
}

/* Whether the key was lately evicted from the small queue.  Forgets it if so. */
bool
ghost_take(const Store *store, Shard *shard, uint64_t hash)
{
	Probe probe = probe_start(store, shard, hash);
	uint16_t *ghosts;

	if (probe.bucket_count == 0)
		return false;
	ghosts = table_bucket(store, shard, probe.table, probe.home)->ghosts;
	for (int i = 0; i < BUCKET_GHOSTS; i++)
	{
		if (ghosts[i] == fingerprint(hash))
		{
			memmove(ghosts + i, ghosts + i + 1, (BUCKET_GHOSTS - 1 - i) * sizeof(*ghosts));
			ghosts[BUCKET_GHOSTS - 1] = 0;
			return true;
		}
	}
	return false;
}
