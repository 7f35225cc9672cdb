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
 * rely on the seqlock, and may see any bytes at all before they have validated it.
 *
 * A change here needs a new PARTMAP_LAYOUT.
 */
#ifndef PARTMAP_STORE_LAYOUT_H
#define PARTMAP_STORE_LAYOUT_H

#include "store/compiler.h"
#include "store/store.h"

/* Pages have from 512 bytes to 4kB.  Offsets within one must fit a record's 9 bits of size. */
#define MIN_PAGE_SHIFT 9
#define MAX_PAGE_SHIFT 12
#define MAX_PAGE_BYTES (1 << MAX_PAGE_SHIFT)

/*
 * Free pages that only the moving of records may use.  With the records that run into it and out
 * of it, one page can hold up to three pages' worth to move, and a write may have borrowed one.
 */
#define RESERVE_PAGES 4

/* The smallest record: a header and a key of one byte, aligned. */
#define MIN_RECORD 32

/* Pages with garbage are kept in lists ("bins") by how many sixteenths of a page it takes. */
#define GARBAGE_BINS 16
#define NO_BIN 0xff

/* The size of a use count. */
#define USES_BITS 2
#define USES_PER_BYTE (8 / USES_BITS)

/* In the expiry tree, a node's children fill one cache line. */
#define EXPIRY_FANOUT 8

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
#define CHAIN_BRANCHES 4

/* What the shard knows about a page.  A page itself has no header. */
typedef struct Page
{
	uint32_t next; /* in its queue, its chain or the free list */
	union
	{
		struct
		{
			uint32_t prev;
			uint32_t bin_next; /* among the pages with about as much garbage */
			uint32_t bin_prev;
			uint32_t incoming; /* live record that starts in prev and ends here */
		};
		uint32_t branches[CHAIN_BRANCHES]; /* in a collection's chain: see chain_page() */
	};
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
	uint64_t sequence; /* the seqlock: odd during a write, or while the shard is frozen */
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
	uint32_t generation; /* counts the clears */
	uint32_t bin_mask;   /* which bins are not empty */
	uint32_t hand;       /* the page at which the search for a volatile item goes on */
	uint32_t watches;    /* that have begun and not ended */
	char unused[12];     /* fills the cache line */

	uint32_t bins[GARBAGE_BINS];
} Shard;

/*
 * A shard's index is cut by hash into tables, one per TABLE_SHARE pages of the shard.  That
 * bounds the work of rebuilding one, however large the shard is.  The smallest items need 28 of
 * each 128 pages for their index, and 30 is as many as two cache lines can list.
 */
#define TABLE_SHARE 128
#define TABLE_MAX_PAGES 30

typedef struct Table
{
	uint32_t page_count;
	uint32_t pages[TABLE_MAX_PAGES];
	uint32_t used_slots; /* last, away from the line that most lookups read */
} Table;

/* These fill one cache line: 9 + 6 / 2 + 9 * 4 + 8 * 2 bytes. */
#define BUCKET_SLOTS 9
#define BUCKET_GHOSTS 8
#define BUCKET_PASS_COUNTS 6

typedef struct Bucket
{
	uint8_t tags[BUCKET_SLOTS];             /* 0 is an empty slot */
	uint8_t passed[BUCKET_PASS_COUNTS / 2]; /* 4-bit counts of items that probed on, by tag */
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
_Static_assert(sizeof(Page) == 32, "two Pages share a cache line");

/* The shard, for a caller that needs no lock. */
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

/* Whether it is a data page.  A number below first_page wraps around, and so fails too. */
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

/*
 * ---- The seqlock, which lets readers do without the lock ----
 *
 * A writer holds the shard's lock, and keeps Shard.sequence odd while it makes any change that a
 * reader could notice.  A reader notes the sequence, copies what it wants, and trusts the copy only
 * if the sequence was even and has not changed.  test/models/read.pml checks the barriers.
 */

/* For assertions: whether a write has begun and not ended. */
static inline bool
seqlock_is_writing(const Shard *shard)
{
	return (shard->sequence & 1) == 1;
}

static inline void
seqlock_write_begin(Shard *shard)
{
	STORE_ASSERT(!seqlock_is_writing(shard));
	STORE_ONCE(shard->sequence, shard->sequence + 1);
	__atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void
seqlock_write_end(Shard *shard)
{
	STORE_ASSERT(seqlock_is_writing(shard));
	__atomic_store_n(&shard->sequence, shard->sequence + 1, __ATOMIC_RELEASE);
}

/* Notes the sequence.  False if a write is under way, or the shard is frozen. */
static ALWAYS_INLINE bool
seqlock_read_begin(Shard *shard, uint64_t *sequence)
{
	*sequence = __atomic_load_n(&shard->sequence, __ATOMIC_ACQUIRE);
	return LIKELY((*sequence & 1) == 0);
}

/* Whether all that was read since seqlock_read_begin() can be trusted. */
static ALWAYS_INLINE bool
seqlock_read_is_valid(Shard *shard, uint64_t sequence)
{
	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return LIKELY(LOAD_ONCE(shard->sequence) == sequence);
}

/*
 * ---- Use counts ----
 *
 * Each MIN_RECORD bytes of a shard have one count, for the record that starts there.  The counts
 * lie in an array that never holds anything else.  Readers update them without the lock, so a count
 * can be lost or go to an item that has just taken the place; either only nudges eviction.
 */

#define MAX_USES ((1 << USES_BITS) - 1)

static inline uint8_t *
uses_byte(const Store *store, Shard *shard, uint32_t ref)
{
	return shard_offset(shard, store->uses_at + ref / (USES_PER_BYTE * MIN_RECORD));
}

static inline uint32_t
uses_shift(uint32_t ref)
{
	return ref / MIN_RECORD % USES_PER_BYTE * USES_BITS;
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

#endif
