/*
 * registry.h
 *		The server's list of maps in use, and of their segments.
 *
 * The registry lock guards every field but the atomic ones and those marked otherwise.  It comes
 * before any shard's lock.
 */
#ifndef PARTMAP_SHMEM_REGISTRY_H
#define PARTMAP_SHMEM_REGISTRY_H

#include "datatype/timestamp.h"
#include "port/atomics.h"
#include "storage/dsm.h"
#include "storage/lwlock.h"

#include "store/store.h"

#define NO_SLOT (-1)

/* Backends add to the stripe of their process ID, so few share a cache line on a large machine. */
#define HIT_STRIPES 32

typedef struct MapIdentity
{
	Oid database;
	Oid relation;
	uint64 incarnation; /* tells apart two databases that had the same OID */
	uint64 format;
} MapIdentity;

/* What a segment was made for. */
typedef struct SegmentPlan
{
	StoreGeometry geometry;
	uint64 default_size;     /* partmap.default_size, if the size came from there; else 0 */
	TimestampTz reloaded_at; /* when its maker had last read the settings */
	bool huge_pages;         /* partmap.huge_pages was "try" */
	bool keeps_all;          /* as a successor it evicts nothing: see build_keeps_all() */
} SegmentPlan;

typedef enum SlotState
{
	SLOT_RETIRED,  /* of no map; free once nobody is attached */
	SLOT_BUILDING, /* reserved by the backend that is making the segment */
	SLOT_LIVE,     /* pinned: a map's segment or successor, or, with no relation, the server's */
} SlotState;

typedef enum CollapseState
{
	COLLAPSE_UNASKED,
	COLLAPSE_QUEUED, /* the huge page worker is to take the segment */
	COLLAPSE_TAKEN,
} CollapseState;

/* One segment.  It counts against partmap.max_memory until it is retired and all have detached. */
typedef struct SegmentSlot
{
	uint64 id; /* never recurs, unlike a handle */
	SlotState state;
	dsm_handle handle;
	Oid database;
	Oid relation;
	SegmentPlan plan;
	pg_atomic_uint32 attached;
	pg_atomic_uint32 refused;       /* as a successor, how often it had no room for an item */
	pg_atomic_uint32 risks_lasting; /* not 0 if it may have lost an item that has no lifetime */
	CollapseState collapse;
	uint64 huge_page_bytes;
} SegmentSlot;

/* Hits and misses are added here when a transaction ends. */
typedef union HitStripe
{
	struct
	{
		pg_atomic_uint64 hits;
		pg_atomic_uint64 misses;
		pg_atomic_uint64 bypasses; /* calls of a memoized function that could not use its map */
	};
	char line[64];
} HitStripe;

/* Where a shared map stands with its saved file.  See lifecycle/restore.c, save/saver.c. */
typedef struct SavingState
{
	bool restored;  /* it has no file that could still be loaded */
	bool enlisted;  /* it is to be saved at shutdown */
	bool closed;    /* that shutdown has come, and nobody may use it */
	Oid tablespace; /* its database's, once it is enlisted */
} SavingState;

/* What backends share of one map.  Its first use makes this, and its first write the segment. */
typedef struct SharedMap
{
	uint64 id; /* 0 if free; never recurs */
	MapIdentity identity;
	int segment;   /* a slot, or NO_SLOT */
	int successor; /* the slot that is being built or moved to, or NO_SLOT */

	/* A (sub)transaction that has given the map another format, and must not come back to this. */
	TransactionId left_by;

	/* How far the move has come.  Guarded by the builder lock. */
	uint32 move_shard;
	uint64 move_position;
	uint64 move_cutoff; /* a sliding map that shrinks leaves the items last used before this */

	/* At this size the map has these shards and not the default, in which its items did not fit. */
	StoreGeometry kept_shards;

	/* The last resize that had to be given up: see resize_put_off(). */
	TransactionId declined_xmin; /* the options_xmin of the options that called for it */
	TimestampTz declined_at;
	bool declined_by_worker; /* so only the log has the cause */

	/* When a resize worker was asked for, until it has arrived; else 0. */
	TimestampTz worker_launched_at;

	/* The resize under way adds room to a map that has never had to evict. */
	bool spares_items;

	SavingState saving;

	/* Counted in earlier segments. */
	ShardCounters carried;
	uint64 carried_lock_waits;
	TimestampTz stats_reset;
} SharedMap;

typedef struct Registry
{
	/* Bumped whenever a backend's attachment may have gone out of date. */
	pg_atomic_uint64 changes;
	char rest_of_line[56];

	Ticks clock_held_at; /* by a process that writes, or 0: see clock_hold().  It needs no lock. */

	uint64 last_id;
	TimestampTz collapser_seen_at; /* the huge page worker's last sign of life; 0 without one */
	int slot_count;
	int shared_map_count;

	int saver_pid; /* 0 without a saver */
	bool closed;   /* the saver has begun its work, and no more maps can be enlisted */
} Registry;

/* NULL until registry_attach(), and again while the backend exits. */
extern Registry *registry;

extern bool registry_attach(bool create);
extern void registry_lock(LWLockMode mode);
extern void registry_unlock(void);
extern bool registry_is_locked(LWLockMode mode);

extern SegmentSlot *registry_slot(int number);
extern SharedMap *registry_map(int number);
extern HitStripe *registry_stripes(const SharedMap *shared);

/* A count that grows with each registry_note_change(), and is never 0.  It needs no lock. */
static inline uint64
registry_changes(void)
{
	return pg_atomic_read_u64(&registry->changes);
}

/* Whether the slot's segment still takes memory.  The caller holds the lock. */
static inline bool
slot_in_use(SegmentSlot *slot)
{
	return slot->state != SLOT_RETIRED || pg_atomic_read_u32(&slot->attached) > 0;
}

/* Whether a shared map is in use for this relation, in any format.  The caller holds the lock. */
static inline bool
shared_map_is_for(const SharedMap *shared, Oid database, Oid relation)
{
	return shared->id != 0 && shared->identity.relation == relation &&
		   shared->identity.database == database;
}

/* These need the lock: the first two in either mode, and the others exclusively. */
extern SharedMap *registry_find(const MapIdentity *identity);
extern bool registry_has_siblings(const SharedMap *shared);
extern SharedMap *registry_enter(const MapIdentity *identity);
extern void registry_reset_counts(SharedMap *shared);
extern dsm_handle registry_retire(int *slot);
extern void registry_note_change(void);

/* Call these without the lock. */
extern void registry_unpin(dsm_handle handle);
extern uint64 registry_remove(SharedMap *shared, uint64 id);

#endif
