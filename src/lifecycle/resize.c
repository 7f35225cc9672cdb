/*
 * resize.c
 *		Gives a map a segment of the size, shards and partitioner that its options call for.
 *
 * A mover makes a second segment, the successor, and copies the items over in small steps.  The old
 * segment stays the map until the very end; writers repeat each change in the successor once
 * copying of their shard has begun.  So a move can be given up at any point by dropping the
 * successor, and if the mover is cancelled, another goes on from where it stopped.  upkeep.c
 * decides who the mover is.
 *
 * Items come in the order of their hashes.  A smaller successor that was offered them all would
 * hold only a narrow range of hashes at any time, which crams a few tables of its index and leaves
 * the rest unused.  So the surplus is sifted out evenly on the way, and items in use are preferred.
 * A sliding map instead leaves out all that were last used before one moment.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "lifecycle/build.h"
#include "lifecycle/resize.h"
#include "ops/locking.h"
#include "shmem/map_locks.h"

/* Between two slices, a worker looks whether it holds up DDL. */
#define SLICE_MS 50

/* A little more than fits is let through, so that the successor ends up full. */
#define SIEVE_EXCESS 1.1

/* Items in use may overdraw the credit by so many items of the average size. */
#define OVERDRAFT_ITEMS 64

/* The share of a sliding map that this many samples put after a moment is right within 1%. */
#define CUTOFF_SAMPLES 16384

/* What an item takes in the index of a full shard. */
#define INDEX_BYTES_PER_ITEM 8

/*
 * Lets a share of the items' bytes through, as a token bucket does.  Each item that is offered adds
 * "share" times its bytes to the credit, and one that is let through takes all its bytes from it.
 */
typedef struct Sieve
{
	Map *map;
	double share; /* from 1 up, all items pass */
	double credit;
	double overdraft;
} Sieve;

/* The items whose scan position is below "end", which are a random sample. */
typedef struct Sample
{
	const Attachment *attachment;
	uint64 end;
	ItemWeight *weights;
	int count;
} Sample;

static double
room_in(const Store *store)
{
	return (double) store->geometry.shards * store->data_pages * store->page_bytes;
}

/* An item that the successor may not evict counts as the most recent, one too large as empty. */
static ItemWeight
weigh(const Attachment *attachment, const StoreKey *key)
{
	ItemWeight weight = shard_weigh(&attachment->store, key);

	if (weight.value_len > attachment->successor_store.max_value)
		weight.bytes = 0;
	weight.lasting &= attachment->successor_store.evict == EVICT_VOLATILE;
	if (weight.lasting)
		weight.last_use = PG_UINT64_MAX;
	return weight;
}

static void
add_to_sample(void *arg, const StoreKey *key)
{
	Sample *sample = arg;

	if (scan_position(key->hash) < sample->end && sample->count < 2 * CUTOFF_SAMPLES)
		sample->weights[sample->count++] = weigh(sample->attachment, key);
}

static int
latest_first(const void *left, const void *right)
{
	uint64 one = ((const ItemWeight *) left)->last_use;
	uint64 other = ((const ItemWeight *) right)->last_use;

	return (one < other) - (one > other);
}

/* The last use from which on a sliding map's items fill the successor, or 0 if all of them fit. */
static uint64
find_cutoff(const Attachment *attachment, double items)
{
	const Store *store = &attachment->store;
	double share = Min(CUTOFF_SAMPLES / items, 1);
	double room = room_in(&attachment->successor_store) * share;
	Sample sample = {.attachment = attachment,
					 .end = (uint64) (share * SCAN_END),
					 .weights = palloc(sizeof(ItemWeight) * 2 * CUTOFF_SAMPLES)};
	uint64 cutoff = 0;

	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
	{
		for (uint64 from = 0; from < sample.end;)
		{
			ShardLock *lock = shard_lock_acquire(store, shard, LW_SHARED);

			from = shard_scan(store, shard, from, add_to_sample, &sample);
			LWLockRelease(&lock->lock);
		}
	}
	qsort(sample.weights, sample.count, sizeof(ItemWeight), latest_first);
	for (int i = 0; i < sample.count && cutoff == 0; i++)
	{
		room -= sample.weights[i].bytes + INDEX_BYTES_PER_ITEM;
		if (room < 0)
			cutoff = sample.weights[i].last_use;
	}
	pfree(sample.weights);
	return cutoff;
}

/* The sieve for the next slice.  A move's first also fixes the cutoff of a sliding map. */
static Sieve
make_sieve(Map *map)
{
	const Store *successor = &map->attachment.successor_store;
	SharedMap *shared = map->attachment.shared;
	double bytes = 0;
	double items = 0;

	for (uint32 shard = 0; shard < map->attachment.store.geometry.shards; shard++)
	{
		ShardLock *lock = shard_lock_acquire(&map->attachment.store, shard, LW_SHARED);

		bytes += (double) shard_used_bytes(&map->attachment.store, shard);
		items += (double) shard_items(&map->attachment.store, shard);
		LWLockRelease(&lock->lock);
	}
	if (shared->move_shard == 0 && shared->move_position == 0)
		shared->move_cutoff = successor->sliding && bytes > room_in(successor)
								  ? find_cutoff(&map->attachment, items)
								  : 0;
	if (successor->evict == EVICT_NONE || bytes <= room_in(successor))
		return (Sieve){.map = map, .share = 1};
	return (Sieve){.map = map,
				   .share = room_in(successor) * (successor->sliding ? 1 : SIEVE_EXCESS) / bytes,
				   .overdraft = OVERDRAFT_ITEMS * bytes / items};
}

static bool
passes(Sieve *sieve, const StoreKey *key)
{
	const Attachment *attachment = &sieve->map->attachment;
	ItemWeight weight = weigh(attachment, key);

	if (attachment->store.sliding)
		return weight.last_use >= attachment->shared->move_cutoff;
	sieve->credit += sieve->share * weight.bytes;
	if (!weight.lasting && sieve->credit < (weight.used ? -sieve->overdraft : weight.bytes))
		return false;
	sieve->credit -= weight.bytes;
	return true;
}

/* Copies an item to the successor, or counts it as refused.  It runs under the shard's lock. */
static void
offer_key(void *arg, const StoreKey *key)
{
	Sieve *sieve = arg;

	if (sieve->share >= 1 || passes(sieve, key))
		op_mirror_key(&sieve->map->attachment, key, false);
	else
		pg_atomic_fetch_add_u32(&sieve->map->attachment.successor->slot->refused, 1);
}

/* Whether the option "evict" allows whatever the successor may have lost. */
static bool
losses_are_allowed(const Attachment *attachment)
{
	if (attachment->successor_store.evict == EVICT_VOLATILE)
		return pg_atomic_read_u32(&attachment->successor->slot->risks_lasting) == 0;
	return attachment->successor_store.evict == EVICT_ANY;
}

/* A quick part of move_has_failed(), by which a move ends early. */
static bool
must_keep_refused(const Map *map)
{
	return !losses_are_allowed(&map->attachment) &&
		   pg_atomic_read_u32(&map->attachment.successor->slot->refused) > 0;
}

/*
 * Copies items for about SLICE_MS, from where the last call stopped, in whichever process.  Returns
 * true once all are copied or the move has failed.  It can be cancelled between any two steps.
 */
static bool
move_items(Map *map)
{
	TimestampTz slice_end = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), SLICE_MS);
	SharedMap *shared = map->attachment.shared;
	Sieve sieve = make_sieve(map);
	Pace pace = {0};

	Assert(map->attachment.successor != NULL);
	while (shared->move_shard < map->attachment.store.geometry.shards && !must_keep_refused(map))
	{
		ShardLock *lock;

		CHECK_FOR_INTERRUPTS();
		lock = shard_lock_acquire(&map->attachment.store, shared->move_shard, LW_EXCLUSIVE);
		lock->mirrored_to = segment_tag(map->attachment.successor);
		shared->move_position = shard_scan(&map->attachment.store, shared->move_shard,
										   shared->move_position, offer_key, &sieve);
		LWLockRelease(&lock->lock);
		shard_lock_give_way(lock, &pace);

		if (shared->move_position == SCAN_END)
		{
			shared->move_shard++;
			shared->move_position = 0;
			pace = (Pace){0};
		}
		if (GetCurrentTimestamp() > slice_end)
			return false;
	}
	return true;
}

/* How often the successor has turned an item away or evicted one. */
static uint64
count_losses(const Map *map)
{
	uint64 losses = pg_atomic_read_u32(&map->attachment.successor->slot->refused);

	for (uint32 shard = 0; shard < map->attachment.successor_store.geometry.shards; shard++)
	{
		ShardLock *lock = shard_lock_acquire(&map->attachment.successor_store, shard, LW_SHARED);

		losses += shard_counters(&map->attachment.successor_store, shard).evictions;
		LWLockRelease(&lock->lock);
	}
	return losses;
}

/*
 * Whether the successor lacks an item that must be kept.  Its evictions count too, as the option
 * "evict" may have been changed during the move.
 */
static bool
move_has_failed(const Map *map)
{
	return !losses_are_allowed(&map->attachment) && count_losses(map) > 0;
}

/*
 * Hands the old segment's counters to the shared map, and its last version to the successor.  The
 * caller has frozen the old segment and holds the registry lock exclusively, so nobody can reach
 * the successor yet.  Cannot fail.
 *
 * The successor's own counters would count some items twice, as the old segment may have removed
 * them too.  What counts is the items that the old segment has and the successor has not.
 */
static void
move_carry_over(Map *map)
{
	SharedMap *shared = map->attachment.shared;
	uint64 losses = count_losses(map);
	uint64 last_version = 0;
	uint64 left_behind = 0;

	Assert(registry_is_locked(LW_EXCLUSIVE));
	Assert(map_lock_is_held(map->relation, MAP_LOCK_GATE));
	for (uint32 shard = 0; shard < map->attachment.store.geometry.shards; shard++)
	{
		shard_counters_add(&shared->carried, shard_counters(&map->attachment.store, shard));
		shared->carried_lock_waits +=
			pg_atomic_read_u64(&shard_lock(&map->attachment.store, shard)->waits);
		last_version = Max(last_version, shard_last_version(&map->attachment.store, shard));
		left_behind += shard_items(&map->attachment.store, shard);
	}
	for (uint32 shard = 0; shard < map->attachment.successor_store.geometry.shards; shard++)
	{
		ShardLock *lock = shard_lock_acquire(&map->attachment.successor_store, shard, LW_EXCLUSIVE);

		shard_raise_version(&map->attachment.successor_store, shard, last_version);
		shard_reset_counters(&map->attachment.successor_store, shard);
		left_behind -= shard_items(&map->attachment.successor_store, shard);
		LWLockRelease(&lock->lock);
	}
	shared->carried.evictions += Min(left_behind, losses);
	shared->carried.expirations += left_behind - Min(left_behind, losses);
}

/* Whether a segment has the geometry that the map's options call for. */
static bool
suits(const Map *map, const Segment *segment)
{
	StoreGeometry wanted = build_plan(map, segment).geometry;

	return same_geometry(&segment->plan.geometry, &wanted);
}

/* A resize that failed waits for the options to be set, or for a reload after declined_at. */
static bool
was_declined(const Map *map)
{
	const SharedMap *shared = map->attachment.shared;
	bool declined;

	registry_lock(LW_SHARED);
	declined = shared->declined_xmin == map->definition.options_xmin &&
			   shared->declined_at >= PgReloadTime;
	registry_unlock();
	return declined;
}

/* Whether a resize is under way or called for.  The handle is current. */
bool
resize_is_due(const Map *map)
{
	const Attachment *attachment = &map->attachment;

	return attachment->segment != NULL &&
		   (attachment->successor != NULL ||
			(!suits(map, attachment->segment) && !was_declined(map)));
}

/*
 * Keeps backends from trying to resize the map until its options are set, or they read the settings
 * after the given time.  If the same options were put off before, this can only extend that.
 */
void
resize_put_off(Map *map, TimestampTz until)
{
	SharedMap *shared = map->attachment.shared;

	registry_lock(LW_EXCLUSIVE);
	if (shared->declined_xmin == map->definition.options_xmin)
		shared->declined_at = Max(shared->declined_at, until);
	else
	{
		shared->declined_xmin = map->definition.options_xmin;
		shared->declined_at = until;
		shared->declined_by_worker = false;
	}
	shared->spares_items = false;
	registry_note_change();
	registry_unlock();
}

/*
 * An idle backend reads the settings when it wakes, so one reload can bring a try from each.  That
 * is why only a failure that a reload may cure is tried again after one.
 */
static void
decline(Map *map, const char *reason, const char *hint, bool reload_may_help)
{
	resize_put_off(map, reload_may_help ? Max(GetCurrentTimestamp(), PgReloadTime) : DT_NOEND);
	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("map \"%s\" keeps its old size, shards and partitioner", map_name(map)),
			errdetail_internal("%s", reason),
			errhint("%s  Then set an option again%s.", hint,
					reload_may_help ? ", or reload the settings" : ""));
}

static void
drop_successor(Map *map)
{
	dsm_handle pinned;

	segment_stop_mirroring(&map->attachment.store);
	registry_lock(LW_EXCLUSIVE);
	pinned = registry_retire(&map->attachment.shared->successor);
	registry_unlock();
	registry_unpin(pinned);
}

/* Makes the successor the map's segment, unless a last write has not found room in it. */
static bool
switch_over(Map *map)
{
	SharedMap *shared = map->attachment.shared;
	dsm_handle pinned = DSM_HANDLE_INVALID;
	bool complete;

	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock, true);
	registry_lock(LW_EXCLUSIVE);
	segment_freeze(&map->attachment.store);
	complete = !move_has_failed(map);
	if (complete)
	{
		move_carry_over(map);
		pinned = registry_retire(&shared->segment);
		shared->segment = shared->successor;
		shared->successor = NO_SLOT;
		shared->spares_items = false;
	}
	else
		segment_stop_mirroring(&map->attachment.store);
	registry_unlock();
	registry_unpin(pinned);
	map_lock_release(map->relation, MAP_LOCK_GATE, 0, ExclusiveLock);
	return complete;
}

static void
build_successor(void *map)
{
	(void) build_segment(map);
}

/* Declines the resize, and returns false, if there is no memory for it. */
static bool
try_to_build_successor(Map *map)
{
	ErrorData *error = try_in_subtransaction(build_successor, map);

	if (error != NULL)
		decline(map, error_as_detail("The old and the new segment must both fit", error),
				error->hint != NULL ? error->hint : "Make room for both.", true);
	return error == NULL;
}

/*
 * After the items did not fit in a successor of this plan: has the move tried again with the old
 * number of shards, each of which is then larger than before, or else declines and returns false.
 */
static bool
retry_or_decline(Map *map, const SegmentPlan *failed)
{
	const MapOptions *options = &map->definition.options;
	StoreGeometry next = {.bytes = failed->geometry.bytes,
						  .shards = map->attachment.store.geometry.shards};
	const char *reason = "Its items do not all fit under the new options, and eviction is off.";

	if (failed->keeps_all && options->shards == 0 && next.shards != failed->geometry.shards &&
		next.bytes <= next.shards * STORE_MAX_SHARD_BYTES)
	{
		build_keep_shards(map, &next);
		return true;
	}
	if (options->evict != EVICT_NONE && failed->keeps_all)
		reason =
			"Its items do not all fit under the new options, and a map that grows evicts none.";
	else if (options->evict == EVICT_VOLATILE)
		reason = "Its items without a lifetime do not all fit under the new options.";
	decline(map, reason, "Delete items, or choose a larger size.", options->size == 0);
	return false;
}

/*
 * Does the next part of a resize that is due: makes the successor, moves items for a moment, or
 * switches over.  If the resize must be given up, it says so in a WARNING and returns false.  The
 * caller holds the builder lock and a lock on the relation, and refreshes the handle before each
 * step.
 */
bool
resize_step(Map *map)
{
	Assert(map_lock_is_held(map->relation, MAP_LOCK_BUILDER));
	if (map->attachment.successor == NULL)
		return try_to_build_successor(map);

	if (suits(map, map->attachment.segment) || !suits(map, map->attachment.successor))
		drop_successor(map);
	else if (move_items(map) && (move_has_failed(map) || !switch_over(map)))
	{
		SegmentPlan failed = map->attachment.successor->plan;

		drop_successor(map);
		return retry_or_decline(map, &failed);
	}
	return true;
}
