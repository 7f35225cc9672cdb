/*
 * bulk.c
 *		Operations on many items: a group of keys, or all of a map.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "ops/ops.h"

/*
 * ---- A group of keys at once ----
 *
 * The cache misses of a group are started together, before any is waited for.  Writes also go shard
 * by shard, as a lock that another core had last costs more to take than a write does.
 */

/* Keys are sorted by so many low bits of their shard's number. */
#define SORT_BINS 64

/* A shard's lock is fetched so many keys early: any sooner, and another core may take it back. */
#define LOCK_LEAD 4

/* One hold of a lock ends after so many writes, or after a value that is longer than this. */
#define RUN_WRITES 16
#define RUN_VALUE_BYTES 512

StaticAssertDecl(WRITE_GROUP_KEYS <= PG_UINT8_MAX, "a place in a group is one byte");

/*
 * First every home bucket, then every record that those point to, and last the records of the keys
 * that lie one bucket further on.  A writer fetches each lock later, just before it needs it.
 */
static inline void
prefetch_group(const Attachment *attachment, MapKey *keys, int count, bool for_write)
{
	const Store *store = &attachment->store;
	StoreKey *overflowed[STORE_PREFETCH_GROUP];
	int overflows = 0;

	for (MapKey *key = keys; key < keys + count; key++)
	{
		op_locate(attachment, key);
		if (!for_write)
			store_prefetch_shard(store, &key->located, false);
		store_prefetch_bucket(store, &key->located);
	}
	for (MapKey *key = keys; key < keys + count; key++)
	{
		if (unlikely(!store_prefetch_record(store, &key->located, for_write)) &&
			store_prefetch_overflow(store, &key->located))
			overflowed[overflows++] = &key->located;
	}
	for (int i = 0; i < overflows; i++)
		(void) store_prefetch_record(store, overflowed[i], for_write);
}

/* Locates the keys and fetches their items into the cache, for the operations that follow. */
HOT_PATH void
op_prefetch(Attachment *attachment, MapKey *keys, int count, bool for_write)
{
	for (int first = 0; first < count && attachment->segment_id != 0; first += STORE_PREFETCH_GROUP)
	{
		int size = Min(count - first, STORE_PREFETCH_GROUP);

		/* With a constant, each call is compiled without the test. */
		if (for_write)
			prefetch_group(attachment, keys + first, size, true);
		else
			prefetch_group(attachment, keys + first, size, false);
	}
}

/* Each backend has an order of its own, so that none queues behind another at every shard. */
static inline uint32
bin_of(const MapKey *key)
{
	return (key->located.shard ^ (uint32) MyProcPid) % SORT_BINS;
}

/* The sort is stable, so a repeated key ends with its last value. */
static inline void
sort_by_shard(WriteGroup *group)
{
	uint8 starts[SORT_BINS] = {0};
	uint8 total = 0;

	for (int i = 0; i < group->count; i++)
		starts[bin_of(&group->keys[i])]++;
	for (int bin = 0; bin < SORT_BINS; bin++)
	{
		uint8 size = starts[bin];

		starts[bin] = total;
		total += size;
	}
	for (int i = 0; i < group->count; i++)
		group->order[starts[bin_of(&group->keys[i])]++] = (uint8) i;
}

static inline StoreWrite
write_of(const WriteGroup *group, int place)
{
	return (StoreWrite){.value = group->values[place].data,
						.value_len = (uint32) group->values[place].len,
						.lifetime = group->lifetime};
}

/*
 * Writes one item of the group under a hold of its own, with all that op_write() can recover from.
 */
static pg_noinline OpStatus
write_alone(Attachment *attachment, const WriteGroup *group, int place)
{
	StoreWrite write = write_of(group, place);

	return op_write(attachment, &group->keys[place], &write);
}

/*
 * Writes keys of one shard under one hold of its lock, from "next" in the order on, and returns
 * where it stopped.  That is "next" itself if the key needs write_alone().
 */
static inline int
write_run(Attachment *attachment, const WriteGroup *group, int next)
{
	uint32 shard = group->keys[group->order[next]].located.shard;
	int end = Min(next + RUN_WRITES, group->count);

	if (unlikely(!op_lock_shard(attachment, shard, LW_EXCLUSIVE)))
		return next;
	do
	{
		const MapKey *ahead = &group->keys[group->order[Min(next + LOCK_LEAD, group->count - 1)]];
		int place = group->order[next];
		StoreWrite write = write_of(group, place);

		store_prefetch_shard(&attachment->store, &ahead->located, true);
		if (unlikely(shard_write(&attachment->store, &group->keys[place].located, group->now,
								 &write) != STORE_OK))
			break;
		next++;
		if (unlikely(write.value_len > RUN_VALUE_BYTES))
			break;
	} while (next < end && group->keys[group->order[next]].located.shard == shard);
	op_unlock_shard(attachment, shard);
	return next;
}

/*
 * Prepares a group for op_write_group().  A map that can be full gets the items in the order
 * given, so a full one keeps the earlier ones.
 */
HOT_PATH void
op_begin_group(Attachment *attachment, WriteGroup *group)
{
	Assert(group->count <= WRITE_GROUP_KEYS);
	group->located_in = attachment->segment_id;
	group->now = clock_for_write(group->lifetime);
	group->done = 0;

	op_prefetch(attachment, group->keys, group->count, true);
	if (group->located_in != 0 && attachment->store.evict == EVICT_ANY)
		sort_by_shard(group);
	else
	{
		for (int i = 0; i < group->count; i++)
			group->order[i] = (uint8) i;
	}
}

/*
 * Stores the rest of a group.  Any status but OP_OK is that of op_write() on the item at
 * group->order[group->done], with which the next call goes on.
 */
HOT_PATH OpStatus
op_write_group(Attachment *attachment, WriteGroup *group)
{
	while (group->done < group->count)
	{
		int reached = group->done;

		if (likely(group->located_in != 0 && attachment->segment_id == group->located_in))
			reached = write_run(attachment, group, group->done);
		if (unlikely(reached == group->done))
		{
			OpStatus status = write_alone(attachment, group, group->order[reached++]);

			if (status != OP_OK)
				return status;
		}
		group->done = reached;
	}
	return OP_OK;
}

/*
 * ---- All the items of a map ----
 *
 * They go in bounded steps, each under one lock.
 */

/* Counts the items, with expired ones that are not yet removed.  It takes no lock. */
OpStatus
op_count(const Attachment *attachment, uint64 *count)
{
	*count = 0;
	if (attachment->segment_id == 0)
		return attachment_is_current(attachment) ? OP_OK : OP_STALE;
	for (uint32 shard = 0; shard < attachment->store.geometry.shards; shard++)
		*count += shard_items(&attachment->store, shard);
	return OP_OK;
}

/* The free pages of the fullest shard, in bytes.  The attachment has a segment.  No lock is taken.
 */
uint64
op_least_free_bytes(const Attachment *attachment)
{
	uint64 least = PG_UINT64_MAX;

	for (uint32 shard = 0; shard < attachment->store.geometry.shards; shard++)
	{
		uint64 bytes = shard_free_bytes(&attachment->store, shard);

		least = Min(least, bytes);
	}
	return least;
}

static void
begin_shard(Walk *walk, uint32 shard)
{
	walk->shard = shard;
	walk->pace = (Pace){0};
	memset(&walk->progress, 0, sizeof(walk->progress));
}

/* STORE_AGAIN until the shard is done. */
static StoreStatus
step_in_shard(const Store *store, Walk *walk)
{
	if (walk->kind == WALK_CLEAR)
		return shard_clear(store, walk->shard, &walk->progress.clear, &walk->removed);
	if (walk->kind == WALK_PURGE)
		return shard_purge(store, walk->shard, walk->now, &walk->removed);
	return shard_verify(store, walk->shard, &walk->progress.verify, &walk->problem);
}

/*
 * Does one step of a walk, and returns OP_AGAIN until it is complete.  If the map gets another
 * segment on the way, the walk starts again there.
 */
OpStatus
op_walk(Attachment *attachment, Walk *walk)
{
	const Store *store = &attachment->store;
	StoreStatus status;

	if (attachment->segment_id == 0)
		return attachment_is_current(attachment) ? OP_OK : OP_STALE;
	if (walk->segment_id != attachment->segment_id)
	{
		walk->segment_id = attachment->segment_id;
		begin_shard(walk, 0);
	}
	if (!op_lock_shard(attachment, walk->shard,
					   walk->kind == WALK_VERIFY ? LW_SHARED : LW_EXCLUSIVE))
		return OP_STALE;
	status = step_in_shard(store, walk);
	op_unlock_shard(attachment, walk->shard);
	shard_lock_give_way(shard_lock(store, walk->shard), &walk->pace);

	if (walk->problem != NULL)
		return OP_DAMAGED;
	if (status != STORE_AGAIN)
		begin_shard(walk, walk->shard + 1);
	return walk->shard < store->geometry.shards ? OP_AGAIN : OP_OK;
}

/*
 * Shows the visitor the keys in the next range of a shard's hashes, and advances the position,
 * which runs from 0 to SCAN_END.  The visitor runs under the shard's lock.  The attachment has a
 * segment.  Returns OP_OK or OP_STALE.
 */
OpStatus
op_scan(Attachment *attachment, uint32 shard, uint64 *position, ScanVisitor visit, void *arg)
{
	Assert(attachment->segment_id != 0 && *position < SCAN_END);
	if (!op_lock_shard(attachment, shard, LW_SHARED))
		return OP_STALE;
	*position = shard_scan(&attachment->store, shard, *position, visit, arg);
	op_unlock_shard(attachment, shard);
	return OP_OK;
}
