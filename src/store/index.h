/*
 * index.h
 *		The hash index, which leads from a key to its record.  index.c describes it.
 */
#ifndef PARTMAP_INDEX_H
#define PARTMAP_INDEX_H

#include "store/tag_match.h"
#include "store/record.h"

/* A count that reaches this stays there until the table is rebuilt. */
#define MAX_PASSED 15

/* A linear probe: the way over the buckets that may hold a hash. */
typedef struct Probe
{
	Table *table;
	uint32_t bucket_count; /* 0 if the table has no pages */
	uint32_t home;         /* the first bucket to look in */
	uint8_t tag;
} Probe;

static inline uint32_t
index_buckets_per_page(const Store *store)
{
	return store->page_bytes / sizeof(Bucket);
}

/*
 * Picks one of "count" equal parts of a range, by a position that is a fraction of 2^32, and turns
 * that into the position within the part.  This is multiply-shift range reduction: the whole part
 * of fraction * count is the choice, and what follows the point is the new fraction.  Unlike a
 * remainder, it needs no division and keeps the order of the hashes, which scans rely on.
 */
static ALWAYS_INLINE uint32_t
pick_part(uint32_t *position, uint32_t count)
{
	uint64_t product = (uint64_t) *position * count;

	*position = (uint32_t) product;
	return (uint32_t) (product >> 32);
}

/* Never 0, which stands for an empty slot. */
static inline uint8_t
index_tag(uint64_t hash)
{
	uint8_t tag = (uint8_t) (hash >> 8);

	return tag + (tag == 0);
}

/* Where a hash belongs in the index. */
typedef struct Home
{
	Table *table;
	uint32_t page_count; /* of the table, or 0 if it has none or a writer left nonsense there */
	uint32_t page;       /* which of them */
	uint32_t offset;     /* of the bucket in that page */
} Home;

/* A hash picks a table, then a page of that, then a bucket of that.  Safe without the lock. */
static ALWAYS_INLINE Home
home_of(const Store *store, Shard *shard, uint64_t hash)
{
	uint32_t position = scan_position(hash);
	Home home = {.table = shard_tables(shard) + pick_part(&position, store->table_count)};
	uint32_t page_count = LOAD_ONCE(home.table->page_count);

	if (UNLIKELY(page_count == 0 || page_count > TABLE_MAX_PAGES))
		return home;
	home.page_count = page_count;
	home.page = pick_part(&position, page_count);
	home.offset = pick_part(&position, store->page_bytes) / sizeof(Bucket) * sizeof(Bucket);
	return home;
}

/* Safe without the lock. */
static ALWAYS_INLINE Probe
probe_start(const Store *store, Shard *shard, uint64_t hash)
{
	Home home = home_of(store, shard, hash);

	return (Probe){.table = home.table,
				   .bucket_count = home.page_count * index_buckets_per_page(store),
				   .home = (page_start(store, home.page) + home.offset) / sizeof(Bucket),
				   .tag = index_tag(hash)};
}

static inline Table *
index_table(const Store *store, Shard *shard, uint64_t hash)
{
	return home_of(store, shard, hash).table;
}

static inline uint32_t
probe_next(const Probe *probe, uint32_t number)
{
	return number + 1 == probe->bucket_count ? 0 : number + 1;
}

/*
 * The bucket at an offset in one of a table's pages, which lie anywhere in the shard.  Safe without
 * the lock, where it may give a bucket of the wrong page, but never one past the shard's end.
 */
static ALWAYS_INLINE Bucket *
bucket_at(const Store *store, Shard *shard, Table *table, uint32_t which_page, uint32_t offset)
{
	uint32_t ref = page_start(store, LOAD_ONCE(table->pages[which_page])) + offset;

	return shard_offset(shard, LIKELY(ref <= store->last_ref) ? ref : 0);
}

/* A table's buckets are numbered through its pages. */
static ALWAYS_INLINE Bucket *
table_bucket(const Store *store, Shard *shard, Table *table, uint32_t number)
{
	uint32_t offset = number * sizeof(Bucket);

	return bucket_at(store, shard, table, offset >> store->page_shift,
					 offset & (store->page_bytes - 1));
}

/* Finds a hash's home bucket, unless its table is empty.  Safe without the lock. */
static ALWAYS_INLINE bool
index_home(const Store *store, Shard *shard, uint64_t hash, const Bucket **bucket)
{
	Home home = home_of(store, shard, hash);

	if (UNLIKELY(home.page_count == 0))
		return false;
	*bucket = bucket_at(store, shard, home.table, home.page, home.offset);
	return true;
}

/* Starts fetching that bucket. */
static ALWAYS_INLINE void
index_prefetch(const Store *store, Shard *shard, uint64_t hash, bool for_write)
{
	const Bucket *bucket = NULL;

	if (index_home(store, shard, hash, &bucket))
		prefetch(bucket, for_write);
}

/* Which of a bucket's overflow counts stands for a tag.  The 256 tags share them evenly. */
static inline uint32_t
tag_pass_count(uint8_t tag)
{
	return (uint32_t) tag * BUCKET_PASS_COUNTS >> 8;
}

/* One overflow count: how many items with such tags found the bucket full, and lie further on. */
static inline uint32_t
bucket_passed(const Bucket *bucket, uint32_t which)
{
	return (LOAD_ONCE(bucket->passed[which / 2]) >> (which % 2 * 4)) & MAX_PASSED;
}

/* Finds a key's record, expired or not.  Safe without the lock, and ends whatever it meets. */
static ALWAYS_INLINE bool
index_find(const Store *store, Shard *shard, const StoreKey *key, Record *record)
{
	Probe probe = probe_start(store, shard, key->hash);
	uint32_t number = probe.home;

	for (uint32_t left = probe.bucket_count; left > 0; left--)
	{
		Bucket *bucket = table_bucket(store, shard, probe.table, number);

		for (uint64_t slots = match_tags(bucket, probe.tag); slots != 0; slots &= slots - 1)
		{
			uint32_t ref = LOAD_ONCE(bucket->refs[match_first(slots)]);

			record_prefetch(store, shard, ref, false);
			if (LIKELY(record_load(store, shard, ref, record) &&
					   record_has_key(store, shard, record, key)))
				return true;
		}
		if (LIKELY(bucket_passed(bucket, tag_pass_count(probe.tag)) == 0))
			break;
		number = probe_next(&probe, number);
	}
	return false;
}

/* The caller holds the lock in any mode. */
extern uint32_t index_sample(const Store *store, Shard *shard, uint32_t position, uint32_t *refs,
							 uint32_t wanted);

/* For the rest, the caller holds it exclusively and is in a write of the seqlock. */
extern uint32_t index_pages_wanted(const Store *store, Shard *shard, const Table *table);
extern bool index_is_crammed(const Store *store, const Table *table);
extern void index_resize(const Store *store, Shard *shard, Table *table, uint32_t pages);
extern bool index_give_up_pages(const Store *store, Shard *shard, const Table *receiving);
extern void index_forget_table(const Store *store, Shard *shard, Table *table);
extern void index_insert(const Store *store, Shard *shard, uint64_t hash, uint32_t ref);
extern void index_remove(const Store *store, Shard *shard, uint64_t hash, uint32_t ref);
extern void index_repoint(const Store *store, Shard *shard, uint64_t hash, uint32_t from,
						  uint32_t to);
extern void ghost_add(const Store *store, Shard *shard, uint64_t hash);
extern bool ghost_take(const Store *store, Shard *shard, uint64_t hash);

#endif
