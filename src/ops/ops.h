/*
 * ops.h
 *		Operations on a map's items.  No other code changes those of a map that is in use.
 *
 * Operations raise no error, allocate nothing, and need neither the catalog nor a transaction.
 * What they cannot do by themselves they report, and the caller recovers and calls again.
 */
#ifndef PARTMAP_OPS_OPS_H
#define PARTMAP_OPS_OPS_H

#include "ops/bytes.h"
#include "shmem/attachment.h"
#include "store/store.h"

/* Has the store's fast paths compiled into the function, where link-time optimisation allows. */
#define HOT_PATH __attribute__((flatten))

/* Those that the store also has keep its numbers, so a cast converts them. */
typedef enum OpStatus
{
	/* The operation is over. */
	OP_OK = STORE_OK,
	OP_ABSENT = STORE_ABSENT,         /* no live item has the key */
	OP_MARKED = STORE_MARKED,         /* a commit may be about to delete the key's item, if any */
	OP_REFUSED = STORE_REFUSED,       /* its condition does not hold */
	OP_TOO_LARGE = STORE_TOO_LARGE,   /* the value exceeds the store's max_value */
	OP_FULL = STORE_FULL,             /* there is no room, and no item that may be evicted */
	OP_DAMAGED = STORE_RACED,         /* the shard makes no sense, even under its lock */
	OP_WRONG_TYPE = STORE_WRONG_TYPE, /* the key has another kind of item */

	/* It is not over.  Call it again with the same arguments, after doing what is said here. */
	OP_AGAIN = STORE_AGAIN, /* nothing: a bounded step is done, and interrupts can be checked */
	OP_SHORT = STORE_SHORT, /* enlarge the buffer to the length that was reported */
	OP_STALE = 64,          /* refresh the attachment: the map may have another segment */
	OP_NO_SEGMENT,          /* give the map its first segment */
} OpStatus;

/* ---- Keys ---- */

/* A key of 1 to STORE_MAX_KEY bytes, which remembers where it was last located. */
typedef struct MapKey
{
	StoreKey located;
	uint64 segment_id; /* 0 if only the bytes are set */
} MapKey;

/* The bytes are not copied. */
static inline void
map_key_init(MapKey *key, const char *data, Size len)
{
	key->located.data = data;
	key->located.len = (uint32) len;
	key->segment_id = 0;
}

static inline Bytes
map_key_bytes(const MapKey *key)
{
	return (Bytes){key->located.data, key->located.len};
}

/*
 * Hashes the key, unless that was done for this segment.  The attachment has a segment.  For a
 * prefetch, the key may be empty.
 */
static inline void
op_locate(const Attachment *attachment, MapKey *key)
{
	Assert(attachment->segment_id != 0 && key->located.len <= STORE_MAX_KEY);
	if (key->segment_id != attachment->segment_id)
	{
		store_key(&attachment->store.geometry, key->located.data, key->located.len, &key->located);
		key->segment_id = attachment->segment_id;
	}
}

/* ---- Reading ---- */

/* Where a value is copied to.  With "data" NULL, only the item's metadata is read. */
typedef struct ValueBuffer
{
	char *data;
	Size capacity;
} ValueBuffer;

extern OpStatus op_read(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer,
						ItemInfo *info);
extern OpStatus op_get(Attachment *attachment, MapKey *key, int flags, ValueBuffer buffer,
					   uint32 *len);
extern OpStatus op_peek(Attachment *attachment, MapKey *key, ValueBuffer buffer, uint32 *len);

/* ---- Writing ---- */

/* A change to an item that may depend on what the item is like, under one hold of the lock. */
typedef struct ItemChange
{
	/*
	 * If set, the item must be there and pass this test, which must not fail, allocate or take
	 * long.  The value, if "buffer" has any data, and "found" are read first.
	 */
	bool (*test)(const struct ItemChange *change, const StoreKey *key);
	const void *arg;
	ValueBuffer buffer;
	ItemInfo found;

	bool deletes;
	StoreWrite write; /* without a value, it is only for the lifetime */
	ItemInfo *result; /* if set, gets the item as a write has left it */
} ItemChange;

extern OpStatus op_write(Attachment *attachment, MapKey *key, const StoreWrite *write);
extern OpStatus op_change(Attachment *attachment, MapKey *key, ItemChange *change);
extern OpStatus op_next_version(Attachment *attachment, MapKey *key, uint64 *version);
extern OpStatus op_write_observed(Attachment *attachment, MapKey *key, StoreWrite write);
extern OpStatus op_put_back(Attachment *attachment, MapKey *key, const ItemInfo *info,
							const char *value);
extern OpStatus op_delete(Attachment *attachment, MapKey *key);
extern OpStatus op_delete_version(Attachment *attachment, MapKey *key, uint64 version);

/* ---- Lifetimes: each gives OP_ABSENT if there is no such item ---- */

/* Conditions on the deadline that an item has.  None counts as the latest of all. */
#define LIFETIME_IF_NONE 1
#define LIFETIME_IF_SOME 2
#define LIFETIME_IF_LATER 4 /* the new one is later */
#define LIFETIME_IF_EARLIER 8

typedef struct LifetimeChange
{
	Ticks lifetime; /* these two are both TICKS_FOREVER, or neither is */
	Ticks deadline;
	int conditions;
	uint64 version; /* that the item must have, or 0 for any */
} LifetimeChange;

extern OpStatus op_touch(Attachment *attachment, MapKey *key);
extern OpStatus op_set_lifetime(Attachment *attachment, MapKey *key, Ticks lifetime);
extern OpStatus op_change_lifetime(Attachment *attachment, MapKey *key, LifetimeChange change);
extern OpStatus op_persist(Attachment *attachment, MapKey *key);

/* ---- A group of keys at once ---- */

/* The most keys in a group.  Writes gain from meeting a shard more than once. */
#define READ_GROUP_KEYS STORE_PREFETCH_GROUP
#define WRITE_GROUP_KEYS 128

/* The caller sets the first four fields, and keeps the arrays until the group is written. */
typedef struct WriteGroup
{
	MapKey *keys;
	const Bytes *values;
	int count;
	Ticks lifetime;

	uint64 located_in; /* the segment that the order was made for, or 0 */
	Ticks now;
	int done; /* how much of the order is written */
	uint8 order[WRITE_GROUP_KEYS];
} WriteGroup;

extern void op_prefetch(Attachment *attachment, MapKey *keys, int count, bool for_write);
extern void op_begin_group(Attachment *attachment, WriteGroup *group);
extern OpStatus op_write_group(Attachment *attachment, WriteGroup *group);

/* ---- All the items of a map ---- */

typedef enum WalkKind
{
	WALK_CLEAR,  /* removes all items */
	WALK_PURGE,  /* removes the items that have expired by "now" */
	WALK_VERIFY, /* checks every invariant */
} WalkKind;

/* A walk through all shards.  The caller sets "kind" and "now", and zeroes the rest. */
typedef struct Walk
{
	WalkKind kind;
	Ticks now;

	/* Results. */
	uint64 removed;
	const char *problem; /* with OP_DAMAGED: what is wrong with "shard" */

	/* How far it has come. */
	uint64 segment_id;
	uint32 shard;
	Pace pace;
	union
	{
		uint32 clear;
		VerifyProgress verify;
	} progress;
} Walk;

extern OpStatus op_count(const Attachment *attachment, uint64 *count);
extern uint64 op_least_free_bytes(const Attachment *attachment);
extern OpStatus op_walk(Attachment *attachment, Walk *walk);
extern OpStatus op_scan(Attachment *attachment, uint32 shard, uint64 *position, ScanVisitor visit,
						void *arg);

#endif
