/*
 * move.c
 *		Copies a map's items and counters to its successor.
 *
 * Items come in the order of their hashes.  A smaller successor that was offered them all would
 * hold only a narrow range of hashes at any time, which crams a few tables of its index and leaves
 * the rest unused.  So the surplus is sifted out evenly on the way, and items in use are preferred.
 * A sliding map instead leaves out all that were last used before one moment.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "lifecycle/move.h"
#include "ops/locking.h"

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

/* An item that the successor may not evict counts as the most recent, and one too large as empty.
 */
static ItemWeight
weigh(const Attachment *attachment, const StoreKey *key)
{
	ItemWeight weight = shard_weigh(&attachment->store, key);

	if (weight.bytes > attachment->successor_store.max_value + 2 * STORE_MAX_KEY)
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
bool
move_items(Map *map)
{
	TimestampTz slice_end = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), SLICE_MS);
	SharedMap *shared = map->attachment.shared;
	Sieve sieve = make_sieve(map);
	Pace pace = {0};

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
bool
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
void
move_carry_over(Map *map)
{
	SharedMap *shared = map->attachment.shared;
	uint64 losses = count_losses(map);
	uint64 last_version = 0;
	uint64 left_behind = 0;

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
