/*
 * store.h
 *		Items in a segment: a block of memory that several processes share.
 *
 * The store knows offsets and byte strings.  It allocates nothing, takes no lock and reads no
 * clock: callers hand it the time and get a status back.  So it also builds as a plain program.
 *
 * The segment is cut into shards, each of which starts with room for its caller's lock.  Every
 * function says what it needs of that lock.  layout.h has the structures.
 */
#ifndef PARTMAP_STORE_H
#define PARTMAP_STORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A header has 12 bits for the length of a key, and a hash has 12 to spare for the shard. */
#define STORE_MAX_KEY 4096
#define STORE_MAX_SHARDS 4096

/* A shard must hold the longest key with its reserve, and offsets within it have 32 bits. */
#define STORE_MIN_SHARD_BYTES ((uint64_t) 32 << 10)
#define STORE_MAX_SHARD_BYTES ((uint64_t) 4 << 30)

/* Bytes at the start of each shard that belong to the caller. */
#define STORE_LOCK_BYTES 32

/* Hundredths of a second: a lifetime (39 bits), or a moment since the year 2000 (40 bits). */
typedef uint64_t Ticks;

#define TICKS_PER_SECOND 100
#define TICKS_FOREVER 0

/* A number by which deadlines sort: subtracting 1 wraps TICKS_FOREVER around to the highest. */
static inline Ticks
deadline_rank(Ticks deadline)
{
	return deadline - 1;
}

/*
 * Whether deadline < now, where TICKS_FOREVER never passes.  A lifetime begins somewhere within a
 * tick, so an item lasts through the tick of its deadline, and never expires early.
 */
static inline bool
deadline_passed(Ticks deadline, Ticks now)
{
	return deadline != TICKS_FOREVER && deadline < now;
}

static inline bool
deadline_is_earlier(Ticks deadline, Ticks other)
{
	return deadline_rank(deadline) < deadline_rank(other);
}

/* The deadline that is given, or else the end of a lifetime that starts now. */
static inline Ticks
deadline_of(Ticks now, Ticks lifetime, Ticks deadline)
{
	return deadline != 0 || lifetime == TICKS_FOREVER ? deadline : now + lifetime;
}

typedef enum StoreStatus
{
	STORE_OK,
	STORE_ABSENT,     /* no live item has the key */
	STORE_REFUSED,    /* the write's condition does not hold */
	STORE_TOO_LARGE,  /* the value exceeds max_value */
	STORE_FULL,       /* no room, and no item that may be evicted */
	STORE_AGAIN,      /* a bounded step of work is done: release the lock and call again */
	STORE_RACED,      /* a writer got in the way of a read without the lock */
	STORE_EXPIRED,    /* a read met an expired item, which shard_reap() must remove */
	STORE_SHORT,      /* the buffer is too small for the value */
	STORE_MARKED,     /* the key is about to be invalidated */
	STORE_WRONG_TYPE, /* a value was wanted of a collection, or members of a plain item */
} StoreStatus;

/* Which live items a full shard may give up. */
typedef enum Eviction
{
	EVICT_NONE,
	EVICT_ANY,
	EVICT_VOLATILE, /* those that have a lifetime */
} Eviction;

typedef enum Partitioner
{
	PARTITION_XXH3,
	PARTITION_CRC32,
	PARTITION_FNV1A,
	PARTITION_XXH64,
	PARTITION_SHA1,
} Partitioner;

/* A segment's geometry: all that decides where a key lies. */
typedef struct StoreGeometry
{
	uint64_t bytes;
	uint64_t secret; /* seeds the hash, so that nobody can choose keys that collide */
	uint32_t shards;
	Partitioner partitioner;
} StoreGeometry;

/* Whether two geometries agree in all that a map's options decide, which is all but the secret. */
static inline bool
same_geometry(const StoreGeometry *one, const StoreGeometry *other)
{
	return one->bytes == other->bytes && one->shards == other->shards &&
		   one->partitioner == other->partitioner;
}

/*
 * The slot of the index in which a prefetch has seen a key's tag.  It spares the call that follows
 * a second search.  That call checks the hint, so one that is out of date costs only time.
 */
typedef struct SlotHint
{
	uint32_t bucket; /* its offset in the shard, or 0 if there is no hint */
	uint16_t table;  /* the number of the bucket's table */
	uint8_t page;    /* which of that table's pages held the bucket */
	uint8_t slot;    /* or HINT_NO_SLOT, if the bucket lacked the tag */
} SlotHint;

#define HINT_NO_SLOT UINT8_MAX

/* A key, located by store_key().  It points at the caller's bytes. */
typedef struct StoreKey
{
	const char *data;
	uint32_t len;
	uint32_t shard;
	uint64_t hash;
	SlotHint hint;
} StoreKey;

/* The largest shard has 2^20 pages, which takes 7 levels of 8 children. */
#define EXPIRY_MAX_LEVELS 8

struct AppliedPatch;

/*
 * One process's handle.  It is private, so the bounds that reads without the lock are checked
 * against cannot change under them.
 */
typedef struct Store
{
	char *memory;
	StoreGeometry geometry;

	/* What follows from the geometry, for every shard.  Offsets count from the start of a shard. */
	uint64_t stride; /* from one shard to the next */
	uint32_t page_shift;
	uint32_t page_bytes;
	uint32_t first_page; /* pages before this one hold the shard's own structures */
	uint32_t data_pages;
	uint32_t last_ref; /* the highest offset that a record can have */
	uint32_t table_count;
	uint32_t fence_mask;
	uint32_t max_value;
	uint32_t uses_at;
	uint32_t pages_at;
	uint32_t fences_at;
	uint32_t expiry_levels;
	uint32_t expiry_at[EXPIRY_MAX_LEVELS + 1];

	/* Policy, which the caller may change between calls. */
	Eviction evict;
	bool sliding;          /* a touch restarts the lifetime, and eviction takes the idlest */
	bool spends_reserve;   /* for putting back items that a store like this one has held */
	bool keep_provisional; /* when false, provisional items count as expired */
	bool sees_collections; /* when false, they count as absent, except to deletes */

	/* If set, where another process says that its clock stands still: see expiry_horizon(). */
	const Ticks *clock_held_at;

	/* The length that the next value read is likely to have.  Only speed depends on it. */
	uint32_t expected_len;

	/* If set, told of each item written, changed or removed, while the lock is still held. */
	void (*on_change)(void *arg, const StoreKey *key, bool removed);
	void *on_change_arg;

	/* If that is set, this is told first of a change in place: see shard_repeat_patch(). */
	void (*on_patch)(void *arg, const StoreKey *key, const struct AppliedPatch *applied);

	/*
	 * If set, builds with STORE_ASSERTIONS assert this in every function that needs a shard's lock.
	 * It is given shard_lock_space(), and says whether this process holds that lock: exclusively
	 * if that is asked, and otherwise in any mode.
	 */
	bool (*holds_lock)(void *lock_space, bool exclusively);
} Store;

/* All of an item but its key and value. */
typedef struct ItemInfo
{
	uint64_t version;
	Ticks lifetime;
	Ticks deadline;
	uint64_t access_count;
	uint32_t updated_at; /* seconds since the year 2000 */
	uint32_t accessed_at;
	uint32_t value_len;
	bool provisional;
	bool collection; /* see collection_item.h */
} ItemInfo;

typedef enum WriteCondition
{
	WRITE_ALWAYS,
	WRITE_IF_ABSENT,
	WRITE_IF_PRESENT,
	WRITE_IF_VERSION,
} WriteCondition;

typedef struct StoreWrite
{
	const char *value;
	uint32_t value_len;
	WriteCondition condition;
	uint64_t version;   /* for WRITE_IF_VERSION */
	Ticks lifetime;     /* or TICKS_FOREVER */
	Ticks deadline;     /* 0: at the end of the lifetime, counted from now */
	bool keep_lifetime; /* an item that is present keeps its lifetime and deadline */
	bool provisional;   /* never slides; see keep_provisional */
	bool collection;    /* the value is a sound collection */
} StoreWrite;

/* Flags of a read. */
#define READ_USE 1      /* counts for eviction */
#define READ_UNMARKED 2 /* gives STORE_MARKED for a marked key */
#define READ_NO_VALUE 4 /* fills in the ItemInfo only */
#define READ_PEEK 8     /* for shard_read_plain(): does not count for eviction */
#define READ_RAW 16     /* shows a collection to any handle, with its bytes as the value */

/* What shard_read_plain() tells of an item. */
typedef struct PlainValue
{
	uint32_t len;
	Ticks deadline;
} PlainValue;

typedef struct ShardCounters
{
	uint64_t writes;
	uint64_t deletes;
	uint64_t evictions;
	uint64_t expirations;
} ShardCounters;

static inline void
shard_counters_add(ShardCounters *sum, ShardCounters more)
{
	sum->writes += more.writes;
	sum->deletes += more.deletes;
	sum->evictions += more.evictions;
	sum->expirations += more.expirations;
}

/* layout.c */
extern void store_open(Store *store, void *memory, const StoreGeometry *geometry);

/* STORE_LOCK_BYTES, aligned to a cache line, that the store leaves to its caller. */
static inline void *
shard_lock_space(const Store *store, uint32_t number)
{
	return store->memory + number * store->stride;
}

/* partition.c: no lock */
extern void store_key(const StoreGeometry *geometry, const char *data, uint32_t len, StoreKey *key);
extern uint32_t store_portable_hash(const char *data, size_t len);

/* read.c: no lock needed */
extern StoreStatus shard_read(const Store *store, const StoreKey *key, Ticks now, int flags,
							  char *buffer, size_t capacity, ItemInfo *info);
extern bool shard_read_plain(const Store *store, const StoreKey *key, int flags, char *buffer,
							 size_t capacity, PlainValue *value);

/* read.c too: no lock needed */
#define STORE_PREFETCH_GROUP 32 /* about as many cache misses as a core can have under way */

extern void store_prefetch_shard(const Store *store, const StoreKey *key, bool for_write);
extern void store_prefetch_bucket(const Store *store, StoreKey *key);
extern bool store_prefetch_record(const Store *store, StoreKey *key, bool for_write);
extern bool store_prefetch_overflow(const Store *store, StoreKey *key);

/* write.c: the lock held exclusively */
extern StoreStatus shard_write(const Store *store, const StoreKey *key, Ticks now,
							   const StoreWrite *write);
extern StoreStatus shard_delete(const Store *store, const StoreKey *key, Ticks now);
extern StoreStatus shard_reap(const Store *store, const StoreKey *key, Ticks now);
extern StoreStatus shard_touch(const Store *store, const StoreKey *key, Ticks now);
extern StoreStatus shard_set_lifetime(const Store *store, const StoreKey *key, Ticks now,
									  Ticks lifetime, Ticks deadline);
extern StoreStatus shard_copy(const Store *store, const StoreKey *key, Ticks now,
							  const Store *source, const StoreKey *source_key);
extern StoreStatus shard_restore(const Store *store, const StoreKey *key, Ticks now,
								 const char *value, const ItemInfo *info);

/* shard.c: the first three need no lock, the next three any mode, and the rest exclusive */
extern void shard_format(const Store *store, uint32_t number, uint64_t last_version);
extern uint64_t shard_items(const Store *store, uint32_t number);
extern uint64_t shard_free_bytes(const Store *store, uint32_t number);
extern uint64_t shard_used_bytes(const Store *store, uint32_t number);
extern ShardCounters shard_counters(const Store *store, uint32_t number);
extern uint64_t shard_last_version(const Store *store, uint32_t number);
extern void shard_raise_version(const Store *store, uint32_t number, uint64_t version);
extern void shard_reset_counters(const Store *store, uint32_t number);
extern StoreStatus shard_clear(const Store *store, uint32_t number, uint32_t *progress,
							   uint64_t *removed);
extern StoreStatus shard_purge(const Store *store, uint32_t number, Ticks now, uint64_t *removed);
extern void shard_freeze(const Store *store, uint32_t number, bool frozen);

/* shard.c too: the lock held in any mode */
#define SCAN_END ((uint64_t) 1 << 32) /* one past the last scan position */

typedef void (*ScanVisitor)(void *arg, const StoreKey *key);

extern uint64_t shard_scan(const Store *store, uint32_t number, uint64_t from, ScanVisitor visit,
						   void *arg);

#define WALK_END UINT32_MAX

/* What shard_walk() shows of an item.  It is valid until the visitor returns. */
typedef struct WalkedItem
{
	const char *key;
	uint32_t key_len;
	ItemInfo info;

	/* Private to walk_value_piece(). */
	struct Cursor *cursor;
	uint32_t unread;
} WalkedItem;

typedef void (*WalkVisitor)(void *arg, WalkedItem *item);

extern uint32_t shard_walk(const Store *store, uint32_t number, uint32_t from, Ticks now,
						   WalkVisitor visit, void *arg);
extern const char *walk_value_piece(WalkedItem *item, uint32_t *len);

/* A key's place in the scan order of its shard.  It depends on the secret alone. */
static inline uint32_t
scan_position(uint64_t hash)
{
	return (uint32_t) (hash >> 32);
}

/* free_space.c: the lock held in any mode */
typedef struct ItemWeight
{
	uint32_t bytes; /* that the item takes, or 0 if there is none */
	uint32_t value_len;
	bool used;         /* it has a use that S3-FIFO would honour */
	bool lasting;      /* it has no lifetime */
	uint64_t last_use; /* higher for a later write or touch, in any shard */
} ItemWeight;

extern ItemWeight shard_weigh(const Store *store, const StoreKey *key);

/* fence.c: the lock held exclusively, but in any mode for those that only look */
typedef struct Lease
{
	uint64_t generation;
	uint32_t serial; /* the same for all who share the lease */
} Lease;

typedef enum WatchState
{
	WATCH_QUIET,
	WATCH_DISTURBED,
	WATCH_LOST, /* it has given way to newer ones, so there is no telling */
} WatchState;

extern uint32_t fence_number(const Store *store, const StoreKey *key);
extern uint64_t fence_generation(const Store *store, const StoreKey *key);
extern Lease fence_take_lease(const Store *store, const StoreKey *key);
extern bool fence_end_lease(const Store *store, const StoreKey *key, Lease lease);
extern uint32_t fence_begin_watch(const Store *store, const StoreKey *key);
extern WatchState fence_check_watch(const Store *store, const StoreKey *key, uint32_t serial);
extern void fence_disturb_watch(const Store *store, const StoreKey *key);
extern void fence_end_watch(const Store *store, uint32_t number);
extern void fence_mark_key(const Store *store, const StoreKey *key, bool marked);
extern void fence_mark_shard(const Store *store, uint32_t number, bool marked);

/* verify.c: the lock held in any mode */
typedef struct VerifyProgress
{
	uint32_t step;
	uint64_t sequence;
	bool disturbed; /* a writer came between two steps */

	/* Sums over the steps so far. */
	uint64_t records;
	uint64_t queue_bytes[2]; /* by PageRole, as is pages_by_role */
	uint64_t garbage_bytes;
	uint64_t chained_pages;
	uint64_t pages_by_role[5];
	uint64_t free_unlinked; /* sum of the free pages' numbers, less that of their links */
	uint64_t used_slots;
	uint64_t index_pages;
} VerifyProgress;

extern StoreStatus shard_verify(const Store *store, uint32_t number, VerifyProgress *progress,
								const char **problem);

#endif
