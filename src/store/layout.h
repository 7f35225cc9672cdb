/*
 * layout.h
 *		The structures of a shard in shared memory.  Private to the store.
 *
 *	| Shard | Table[] | Fence[] | expiry tree | Page[] | use counts | data pages ... |
 *
 * A data page is free, or holds index buckets, records of a queue, or part of one large value.
 * A "ref" is the offset of a record from the start of its shard, and pages are numbered from
 * there too, so 0 means "none" for both.
 *
 * The shard's lock guards everything except the use counts.  Readers that do without the lock
 * rely on Shard.sequence, and may see any bytes at all before they have validated it.
 *
 * A change here needs a new PARTMAP_LAYOUT.
 */
#ifndef PARTMAP_LAYOUT_H
#define PARTMAP_LAYOUT_H

#include "store/store.h"

#ifdef STORE_ASSERTIONS
#include <assert.h>
#define STORE_ASSERT(condition) assert(condition)
#else
#define STORE_ASSERT(condition) ((void) 0)
#endif

#define LIKELY(x) __builtin_expect((x) != 0, 1)
#define UNLIKELY(x) __builtin_expect((x) != 0, 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

/* Exactly one load or store, so that a value cannot change between its check and its use. */
#define LOAD_ONCE(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define STORE_ONCE(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELAXED)

#define CACHE_LINE 64
#define MIN_PAGE_SHIFT 9
#define MAX_PAGE_SHIFT 12
#define MAX_PAGE_BYTES (1 << MAX_PAGE_SHIFT)

/* Free pages that only the moving of records may use. */
#define RESERVE_PAGES 4

/* The smallest record.  Each such stretch of a page has one use count. */
#define MIN_RECORD 32
#define MAX_USES 3

/* Pages with garbage are kept in lists by sixteenths of a page. */
#define GARBAGE_BINS 16
#define NO_BIN 0xff

/* The first two roles are S3-FIFO's queues, and index Shard.queues. */
typedef enum PageRole
{
	PAGE_SMALL,
	PAGE_MAIN,
	PAGE_CHAIN,
	PAGE_INDEX,
	PAGE_FREE,
} PageRole;

#define QUEUE_COUNT 2

typedef struct Page
{
	uint32_t next; /* in its queue, its chain or the free list */
	uint32_t prev;
	uint32_t bin_next;
	uint32_t bin_prev;
	uint32_t incoming; /* live record that starts in prev and ends here */
	uint16_t first;    /* where the first record that starts here lies */
	uint16_t used;     /* bytes appended */
	uint16_t live;     /* of those, bytes of live records */
	uint16_t outgoing; /* bytes that a live record which starts here has in next */
	uint8_t role;
	uint8_t bin;
} Page;

typedef struct Queue
{
	uint64_t bytes; /* live records and their chains */
	uint32_t head;  /* oldest page */
	uint32_t tail;
	uint32_t open; /* the tail, while records are appended to it */
} Queue;

typedef struct Shard
{
	/* An overwrite in place changes this cache line and the record, and nothing else. */
	_Alignas(8) char lock_space[STORE_LOCK_BYTES];
	uint64_t sequence; /* odd while a write is under way, or the shard is frozen */
	uint64_t last_version;
	uint64_t writes;
	uint32_t items;
	uint32_t marks; /* all marks, on keys and on the shard */

	Queue queues[QUEUE_COUNT];
	uint32_t free_pages;
	uint32_t free_list;
	uint32_t fresh_page; /* this and all later pages are free, and in no list */
	uint32_t index_pages;

	uint64_t deletes;
	uint64_t evictions;
	uint64_t expirations;
	uint64_t garbage_bytes; /* in the pages that are in bins */
	uint32_t shard_marks;
	uint32_t generation;
	uint32_t bin_mask;
	char unused[20];

	uint32_t bins[GARBAGE_BINS];
} Shard;

/*
 * A shard's index is cut by hash into tables, one per TABLE_SHARE pages of the shard.  That
 * bounds the work of rebuilding one, however large the shard is.
 */
#define TABLE_SHARE 128
#define TABLE_MAX_PAGES 30

typedef struct Table
{
	uint32_t page_count;
	uint32_t pages[TABLE_MAX_PAGES];
	uint32_t entries; /* last, away from the line that most lookups read */
} Table;

#define BUCKET_SLOTS 9
#define BUCKET_GHOSTS 8
#define BUCKET_PASS_COUNTS 6

typedef struct Bucket
{
	uint8_t tags[BUCKET_SLOTS];             /* 0 is an empty slot */
	uint8_t passed[BUCKET_PASS_COUNTS / 2]; /* 4-bit counts of entries that probed on, by tag */
	uint32_t refs[BUCKET_SLOTS];
	uint16_t ghosts[BUCKET_GHOSTS]; /* keys lately evicted from the small queue, newest first */
} Bucket;

/* As many as fill two cache lines, of which a delete touches only the first. */
#define FENCE_LEASES 11
#define FENCE_MARKS 8

/* Shared by the keys that hash to it, present or not: see fence.c. */
typedef struct Fence
{
	uint32_t generation;
	uint32_t last_serial;
	uint32_t holders[FENCE_LEASES]; /* fingerprints of the leased keys; 0 is a free slot */
	uint32_t serials[FENCE_LEASES];
	uint32_t marks[FENCE_MARKS];
} Fence;

_Static_assert(offsetof(Shard, queues) == CACHE_LINE, "the hot fields fill one cache line");
_Static_assert(sizeof(Shard) % CACHE_LINE == 0, "tables start on a cache line");
_Static_assert(sizeof(Table) % CACHE_LINE == 0, "tables are whole cache lines");
_Static_assert(sizeof(Bucket) == CACHE_LINE, "a bucket is one cache line");
_Static_assert(sizeof(Fence) % CACHE_LINE == 0, "fences are whole cache lines");
_Static_assert(sizeof(Page) == 32, "two pages' entries share a cache line");

static inline Shard *
shard_at(const Store *store, uint32_t number)
{
	return shard_lock_space(store, number);
}

/* The shard, for a caller that must hold its lock exclusively. */
static inline Shard *
shard_to_change(const Store *store, uint32_t number)
{
	Shard *shard = shard_at(store, number);

	STORE_ASSERT(store->holds_lock == NULL || store->holds_lock(shard->lock_space, true));
	return shard;
}

/* The shard, for a caller that must hold its lock in any mode, unless the shard is frozen. */
static inline Shard *
shard_to_inspect(const Store *store, uint32_t number)
{
	Shard *shard = shard_at(store, number);

	STORE_ASSERT(store->holds_lock == NULL || store->holds_lock(shard->lock_space, false) ||
				 LOAD_ONCE(shard->sequence) % 2 == 1);
	return shard;
}

static inline void *
shard_offset(Shard *shard, uint32_t offset)
{
	return (char *) shard + offset;
}

static inline Table *
shard_tables(Shard *shard)
{
	return (Table *) (shard + 1);
}

static inline Fence *
shard_fence(const Store *store, Shard *shard, uint64_t hash)
{
	Fence *fences = shard_offset(shard, store->fences_at);

	return &fences[(hash / FENCE_MARKS) & store->fence_mask];
}

static inline Page *
page_at(const Store *store, Shard *shard, uint32_t page)
{
	return (Page *) shard_offset(shard, store->pages_at) + page;
}

static inline bool
page_in_bounds(const Store *store, uint32_t page)
{
	return page - store->first_page < store->data_pages;
}

static inline uint32_t
page_start(const Store *store, uint32_t page)
{
	return page << store->page_shift;
}

static inline uint32_t
page_of(const Store *store, uint32_t ref)
{
	return ref >> store->page_shift;
}

/* Bytes from ref to the end of its page. */
static inline uint32_t
page_rest(const Store *store, uint32_t ref)
{
	return store->page_bytes - (ref & (store->page_bytes - 1));
}

/* Cannot fault, whatever the address. */
static ALWAYS_INLINE void
prefetch(const void *address, bool for_write)
{
	if (!for_write)
		__builtin_prefetch(address, 0);
	else
#ifdef __x86_64__
		/* Unless told the exact processor, compilers make this a read. */
		__asm__("prefetchw (%0)" : : "r"(address));
#else
		__builtin_prefetch(address, 1);
#endif
}

/* Every change that a reader could notice lies between these two. */
static inline void
write_begin(Shard *shard)
{
	STORE_ASSERT((shard->sequence & 1) == 0);
	STORE_ONCE(shard->sequence, shard->sequence + 1);
	__atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void
write_end(Shard *shard)
{
	STORE_ASSERT((shard->sequence & 1) == 1);
	__atomic_store_n(&shard->sequence, shard->sequence + 1, __ATOMIC_RELEASE);
}

/*
 * Use counts take two bits, in an array that never holds anything else.  Readers update them
 * without the lock, so a count can be lost or go to an item that has just taken the place;
 * either only nudges eviction.
 */
static inline uint8_t *
uses_byte(const Store *store, Shard *shard, uint32_t ref)
{
	return shard_offset(shard, store->uses_at + ref / (4 * MIN_RECORD));
}

static inline uint32_t
uses_shift(uint32_t ref)
{
	return ref / MIN_RECORD % 4 * 2;
}

static inline uint32_t
uses_get(const Store *store, Shard *shard, uint32_t ref)
{
	return (LOAD_ONCE(*uses_byte(store, shard, ref)) >> uses_shift(ref)) & MAX_USES;
}

static inline void
uses_set(const Store *store, Shard *shard, uint32_t ref, uint32_t uses)
{
	uint8_t *byte = uses_byte(store, shard, ref);
	uint32_t shift = uses_shift(ref);

	STORE_ONCE(*byte, (uint8_t) ((LOAD_ONCE(*byte) & ~(MAX_USES << shift)) | uses << shift));
}

/* Once the count is at its maximum this writes nothing, so hot keys share no dirty line. */
static inline void
uses_bump(const Store *store, Shard *shard, uint32_t ref)
{
	uint32_t uses = uses_get(store, shard, ref);

	if (uses < MAX_USES)
		uses_set(store, shard, ref, uses + 1);
}

extern void shard_empty(const Store *store, Shard *shard);

#endif
