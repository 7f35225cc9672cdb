/*
 * pool.c
 *		Where cached results live.
 *
 * The pool is a short list of stores, its extents.  It grows by one as large as all before it, and
 * shrinks from its end.  So it never needs room for an old and a new copy, as a map's resize does.
 *
 * Hashes fall into PARTS parts.  A new extent takes over parts from each older one, in proportion
 *to its size, and no other part changes hands.  Who owns a part follows from the sizes alone, so
 *each backend works it out for itself.  Whoever adds an extent then moves the items of its parts
 *there. A write that races with this may land where nobody looks, and is evicted in time.
 *
 * Until the pool has reached its limit, a full shard makes it grow.  From then on the store's
 * S3-FIFO evicts, under which results that are never read do not push out those that are.
 */
#include "postgres.h"

#include <limits.h>

#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "compat.h"
#include "lifecycle/build.h"
#include "map/map.h"
#include "ops/ops.h"
#include "results/pool.h"
#include "shmem/dsm_space.h"
#include "shmem/huge_pages.h"
#include "shmem/map_locks.h"
#include "shmem/settings.h"

/* A value may take about half of a shard. */
#define SHARD_BYTES (UINT64CONST(2) << 20)
#define MAX_SHARDS 32

/* The least that gets huge pages, without which a hit would often miss the TLB. */
#define FIRST_EXTENT_BYTES (4 * SHARD_BYTES)

#define MAX_EXTENT_BYTES (MAX_SHARDS * STORE_MAX_SHARD_BYTES)
#define MAX_EXTENTS 32

/* A limit below this turns the pool off. */
#define MIN_POOL_BYTES (UINT64CONST(256) << 10)

/* The pool's share of the space for DSM, and by default of partmap.max_memory: a quarter. */
#define SHARE_DIVISOR 4

#define PART_BITS 10
#define PARTS (1 << PART_BITS)

/* How long memory that was refused is not asked for again, unless something changes. */
#define RETRY_MS 1000

/* Most values are read into a buffer of this size, and the rest into palloc'd memory. */
#define READ_BUFFER_BYTES 8192

/* What backends share.  The registry lock guards it, and each change is noted in the registry. */
typedef struct SharedPool
{
	uint64 secret; /* of all extents, so that a key is hashed once */
	uint64 limit;
	TimestampTz limit_read_at; /* when its setter had read the settings */
	uint64 bytes;
	int count;
	int slots[MAX_EXTENTS];
} SharedPool;

/* Precedes each key in the pool. */
typedef struct Owner
{
	Oid database;
	Oid map; /* InvalidOid for a statement */
	uint64 incarnation;
} Owner;

typedef struct PoolKey
{
	Owner owner;
	char rest[POOL_MAX_KEY];
} PoolKey;

/* The last time that this backend was refused something. */
typedef struct Refusal
{
	TimestampTz at;
	TimestampTz reload;
	uint64 changes;
} Refusal;

/* What one map has in the pool. */
typedef struct Holding
{
	Oid map;
	uint64 items;
	uint64 bytes;
} Holding;

/* A key that a scan has met.  Its bytes follow. */
typedef struct ListedKey
{
	uint32 len;
	uint32 item_bytes;
	bool used; /* eviction would spare its item */
} ListedKey;

typedef void (*KeyVisitor)(Attachment *extent, Bytes key, const ListedKey *listed, void *arg);

static int result_memory_kb = -1;

static SharedPool *shared;

/* The pool as this backend saw it, at these registry_changes() and this PgReloadTime. */
static struct
{
	uint64 changes;
	TimestampTz reload;
	uint64 incarnation;
	uint64 limit;
	uint64 bytes;
	Size max_value;
	int count;
	uint8 extent_of[PARTS];
	Attachment extents[MAX_EXTENTS];
} pool;

static Refusal refused_attaching;
static Refusal refused_growth;

/* Holdings by map, counted once for all rows of pm_stats in the statement with this id. */
static HTAB *census;
static uint64 census_statement;

/* Call once, when the library is loaded. */
void
pool_define_settings(void)
{
	DefineCustomIntVariable(
		"partmap.result_memory", "Shared memory that all cached results together may take.",
		"-1 means a quarter of partmap.max_memory.", &result_memory_kb, result_memory_kb, -1,
		INT_MAX, PGC_SIGHUP, GUC_UNIT_KB, NULL, NULL, NULL);
}

static Refusal
refusal_now(void)
{
	return (Refusal){GetCurrentTimestamp(), PgReloadTime,
					 registry != NULL ? registry_changes() : 0};
}

/* Whether to ask again would only bring the same answer. */
static bool
refusal_stands(const Refusal *refusal)
{
	return refusal->reload == PgReloadTime &&
		   refusal->changes == (registry != NULL ? registry_changes() : 0) &&
		   !TimestampDifferenceExceeds(refusal->at, GetCurrentStatementStartTimestamp(), RETRY_MS);
}

/* Does work that may be refused memory, unless it was a moment ago.  Returns whether it is done. */
static bool
try_quietly(void (*work)(void *arg), void *arg, Refusal *refusal)
{
	if (refusal_stands(refusal))
		return false;
	if (try_in_subtransaction(work, arg) == NULL)
		return true;
	*refusal = refusal_now();
	return false;
}

static inline bool
uses_pool(const Map *map)
{
	return map == NULL || options_use_pool(&map->definition.options);
}

/* The limit by this backend's settings. */
static uint64
own_limit(void)
{
	uint64 limit = result_memory_kb < 0 ? settings_max_memory() / SHARE_DIVISOR
										: (uint64) result_memory_kb * 1024;

	limit = Min(limit, Min(settings_max_memory(), space_total() / SHARE_DIVISOR));
	return limit / MIN_POOL_BYTES * MIN_POOL_BYTES;
}

/* An extent that had to be smaller than a shard would keep values small under a higher limit. */
static bool
last_extent_must_go(void)
{
	return shared->bytes > shared->limit ||
		   (shared->count > 0 && shared->bytes < Min(SHARD_BYTES, shared->limit));
}

/* Gives up extents until the pool is within its limit, and releases the registry lock. */
static void
trim_and_unlock(void)
{
	dsm_handle retired[MAX_EXTENTS];
	int count = 0;

	Assert(registry_is_locked(LW_EXCLUSIVE));
	while (last_extent_must_go())
	{
		int *slot = &shared->slots[--shared->count];

		shared->bytes -= registry_slot(*slot)->plan.geometry.bytes;
		retired[count++] = registry_retire(slot);
	}
	registry_unlock();
	while (count > 0)
		registry_unpin(retired[--count]);
}

/* Backends read the settings at different moments.  The limit is that of the last to read them. */
static void
follow_settings(void)
{
	uint64 limit = own_limit();

	registry_lock(LW_EXCLUSIVE);
	if (settings_read_at() >= shared->limit_read_at)
	{
		if (limit != shared->limit)
			registry_note_change();
		shared->limit = limit;
		shared->limit_read_at = settings_read_at();
	}
	trim_and_unlock();
}

/* Hands the extent that was counted last its share of each older one's parts. */
static void
deal_parts(int number, uint64 bytes)
{
	uint64 owed[MAX_EXTENTS] = {0};

	for (int part = 0; part < PARTS; part++)
	{
		uint64 *debt = &owed[number > 0 ? pool.extent_of[part] : 0];

		*debt += bytes;
		if (*debt >= pool.bytes)
		{
			*debt -= pool.bytes;
			pool.extent_of[part] = (uint8) number;
		}
	}
}

/* Adds a segment to this backend's list of extents. */
static void
open_extent(Segment *segment, uint64 changes)
{
	Attachment *extent = &pool.extents[pool.count];

	extent->segment = segment;
	extent->segment_id = segment->id;
	extent->seen_changes = changes;
	segment_open_store(segment, &extent->store);
	pool.max_value =
		pool.count == 0 ? extent->store.max_value : Min(pool.max_value, extent->store.max_value);
	pool.bytes += segment->plan.geometry.bytes;
	deal_parts(pool.count++, segment->plan.geometry.bytes);
	if (segment->view.address != NULL)
		huge_pages_request(segment->slot, segment->id);
}

/* Maps the extents.  False if one was retired meanwhile. */
static bool
attach_extents(void)
{
	uint64 ids[MAX_EXTENTS] = {0};
	dsm_handle handles[MAX_EXTENTS] = {0};
	SharedPool seen;
	uint64 changes;

	attachment_release_retired();
	registry_lock(LW_SHARED);
	seen = *shared;
	for (int i = 0; i < seen.count; i++)
	{
		ids[i] = registry_slot(seen.slots[i])->id;
		handles[i] = registry_slot(seen.slots[i])->handle;
	}
	changes = registry_changes();
	registry_unlock();

	pool.count = 0;
	pool.bytes = pool.max_value = 0;
	pool.limit = seen.limit;
	for (int i = 0; i < seen.count; i++)
	{
		Segment *segment = segment_attach(registry_slot(seen.slots[i]), ids[i], handles[i]);

		if (segment == NULL)
			return false;
		open_extent(segment, changes);
	}
	pool.changes = changes;
	return true;
}

static void
init_shared(void *memory)
{
	*(SharedPool *) memory = (SharedPool){0};
}

/* Brings "pool" up to date.  It takes no memory for results, and may raise an error. */
static void
refresh(void *unused)
{
	pool.changes = 0;
	registry_attach(true);
	if (shared == NULL)
	{
		pool.incarnation = database_incarnation(MyDatabaseId);
		shared = compat_late_memory("partmap results", sizeof(SharedPool), init_shared);
		for (int i = 0; i < MAX_EXTENTS; i++)
			attachment_init(&pool.extents[i]);
	}
	if (pool.reload != PgReloadTime)
		follow_settings();
	pool.reload = PgReloadTime;
	while (!attach_extents())
		CHECK_FOR_INTERRUPTS();
}

static inline bool
is_current(void)
{
	return registry != NULL && pool.changes == registry_changes() && pool.reload == PgReloadTime;
}

/* Whether "pool" is up to date by now.  It may have no extent. */
static inline bool
synchronize(void)
{
	return likely(is_current()) || try_quietly(refresh, NULL, &refused_attaching);
}

/* Locates a key with its owner, and returns its extent.  There is at least one. */
static inline Attachment *
locate(MapKey *key, const char *data, Size len)
{
	StoreKey *located = &key->located;
	StoreGeometry geometry = pool.extents[0].store.geometry;
	Attachment *extent;

	/* The store goes by the high bits of either half of a hash, and a part by a mix of all. */
	geometry.shards = MAX_SHARDS;
	store_key(&geometry, data, (uint32) len, located);
	extent = &pool.extents[pool.extent_of[located->hash * UINT64CONST(0x9e3779b97f4a7c15) >>
										  (64 - PART_BITS)]];

	/* An extent's number of shards divides MAX_SHARDS. */
	located->shard = located->shard * extent->store.geometry.shards / MAX_SHARDS;
	key->segment_id = extent->segment_id;
	return extent;
}

static inline Attachment *
locate_for(const Map *map, Bytes key, PoolKey *whole, MapKey *located)
{
	Assert(key.len <= POOL_MAX_KEY);
	whole->owner =
		(Owner){MyDatabaseId, map != NULL ? map->relation : InvalidOid, pool.incarnation};
	memcpy(whole->rest, key.data, key.len);
	return locate(located, (char *) whole, sizeof(Owner) + key.len);
}

/* Leaves the attachment's counts alone, as only the caller can tell a hit. */
static inline bool
read_value(Attachment *attachment, MapKey *key, Bytes *value)
{
	static char usual_buffer[READ_BUFFER_BYTES];
	ValueBuffer buffer = {usual_buffer, sizeof(usual_buffer)};
	uint64 hits = attachment->hits;
	uint64 misses = attachment->misses;
	OpStatus status;
	uint32 length;

	while (unlikely((status = op_get(attachment, key, 0, buffer, &length)) != OP_OK))
	{
		if (status == OP_SHORT)
			buffer = (ValueBuffer){palloc(length), length};
		else if (status != OP_AGAIN)
			break;
	}
	attachment->hits = hits;
	attachment->misses = misses;
	*value = (Bytes){buffer.data, status == OP_OK ? length : 0};
	return status == OP_OK;
}

static OpStatus
write_value(Attachment *attachment, MapKey *key, const StoreWrite *write)
{
	OpStatus status;

	while ((status = op_write(attachment, key, write)) == OP_AGAIN)
		CHECK_FOR_INTERRUPTS();
	return status;
}

/* A scan's visitor.  The cursor of the list is free to hold the extent's number. */
static void
list_key(void *arg, const StoreKey *key)
{
	StringInfo list = arg;
	ListedKey listed = {.len = key->len};
	ItemWeight weight = shard_weigh(&pool.extents[list->cursor].store, key);

	listed.item_bytes = weight.bytes;
	listed.used = weight.used;
	appendBinaryStringInfo(list, (char *) &listed, sizeof(listed));
	appendBinaryStringInfo(list, key->data, (int) key->len);
}

/* Shows the visitor each key of an extent, with no lock held.  It must not refresh the pool. */
static void
visit_extent(int number, KeyVisitor visit, void *arg)
{
	Attachment *extent = &pool.extents[number];
	StringInfoData list;

	initStringInfo(&list);
	for (uint32 shard = 0; shard < extent->store.geometry.shards; shard++)
	{
		for (uint64 position = 0; position != SCAN_END;)
		{
			ListedKey listed;

			CHECK_FOR_INTERRUPTS();
			resetStringInfo(&list);
			list.cursor = number;
			if (op_scan(extent, shard, &position, list_key, &list) != OP_OK)
				elog(ERROR, "a shard of the pool of results is frozen");
			for (Size at = 0; at < (Size) list.len; at += sizeof(listed) + listed.len)
			{
				memcpy(&listed, list.data + at, sizeof(listed));
				visit(extent, (Bytes){list.data + at + sizeof(listed), listed.len}, &listed, arg);
			}
		}
	}
	pfree(list.data);
}

/* Moves an item whose part has passed to another extent.  The buffer holds any value. */
static void
move_home(Attachment *extent, Bytes key, const ListedKey *listed, void *buffer)
{
	MapKey there;
	MapKey here;
	Attachment *home = locate(&there, key.data, key.len);
	ItemInfo info;

	if (home == extent)
		return;
	map_key_init(&here, key.data, key.len);
	home->store.evict = true;
	if (op_read(extent, &here, 0, *(ValueBuffer *) buffer, &info) == OP_OK)
		(void) write_value(home, &there,
						   &(StoreWrite){.value = ((ValueBuffer *) buffer)->data,
										 .value_len = info.value_len,
										 .condition = WRITE_IF_ABSENT,
										 .lifetime = info.lifetime,
										 .deadline = info.deadline});
	if (listed->used)
		(void) op_read(home, &there, READ_USE, (ValueBuffer){0}, &info);
	(void) op_delete(extent, &here);
}

/* Held exclusively while the pool grows.  It is the builder lock of no map. */
static LOCKTAG
growth_lock(void)
{
	return map_lock_tag(InvalidOid, InvalidOid, MAP_LOCK_BUILDER, 0);
}

/* The smallest extent that is worth a segment. */
static uint64
least_extent(void)
{
	return pool.count > 0 ? SHARD_BYTES : Max(Min(SHARD_BYTES, pool.limit), MIN_POOL_BYTES);
}

static bool
may_grow(void)
{
	return pool.count < MAX_EXTENTS && pool.bytes + least_extent() <= pool.limit;
}

/* Makes an extent of so many bytes, and adds it to the pool.  The caller has the growth lock. */
static void
add_extent(void *bytes)
{
	SegmentPlan plan = {.geometry = {.bytes = *(uint64 *) bytes, .shards = 1},
						.huge_pages = settings_huge_pages()};
	Segment *segment;

	while (plan.geometry.shards < MAX_SHARDS &&
		   plan.geometry.bytes / plan.geometry.shards >= 2 * SHARD_BYTES)
		plan.geometry.shards *= 2;
	if (shared->secret == 0 && !pg_strong_random(&shared->secret, sizeof(shared->secret)))
		elog(ERROR, "could not generate a random secret");
	plan.geometry.secret = shared->secret;
	segment = build_server_store(plan, "cached results");

	registry_lock(LW_EXCLUSIVE);
	shared->slots[shared->count++] = (int) (segment->slot - registry_slot(0));
	shared->bytes += plan.geometry.bytes;
	registry_note_change();
	trim_and_unlock();
}

/* Doubles the pool, or adds as much of that as can be had.  Raises an error if that is nothing. */
static void
add_what_fits(void)
{
	uint64 bytes = Min(Max(pool.bytes, FIRST_EXTENT_BYTES), MAX_EXTENT_BYTES);

	for (bytes = Min(bytes, pool.limit - pool.bytes); bytes > least_extent();
		 bytes = Max(bytes / 2 / SHARD_BYTES * SHARD_BYTES, least_extent()))
	{
		if (try_in_subtransaction(add_extent, &bytes) == NULL)
			return;
	}
	add_extent(&bytes);
}

/* Adds an extent, unless another backend does.  Only a pool with none is worth waiting for. */
static void
grow(void *unused)
{
	LOCKTAG lock = growth_lock();
	int count = pool.count;

	if (LockAcquire(&lock, ExclusiveLock, false, count > 0) == LOCKACQUIRE_NOT_AVAIL)
		return;
	refresh(NULL);
	if (pool.count == count && may_grow())
	{
		ValueBuffer buffer;

		add_what_fits();
		refresh(NULL);
		buffer = (ValueBuffer){palloc(pool.max_value), pool.max_value};
		for (int i = 0; i < pool.count - 1; i++)
			visit_extent(i, move_home, &buffer);
		pfree(buffer.data);
	}
	LockRelease(&lock, ExclusiveLock, false);
}

/* Grows the pool if it may and can.  Returns whether it is up to date and has an extent. */
static bool
try_to_grow(void)
{
	if (may_grow())
		(void) try_quietly(grow, NULL, &refused_growth);
	return synchronize() && pool.count > 0;
}

static void
open_map(void *map)
{
	(void) map_open_even_sealed(((Map *) map)->relation, 0);
}

Map *
pool_open_map(Oid relation)
{
	/* A map with upkeep left to do is opened once in each statement. */
	static Oid last_opened;
	static uint64 opened_in;
	Map *map = map_find(relation);

	if (unlikely(!map->defined || map->attachment.seen_changes == 0 ||
				 !attachment_is_current(&map->attachment) ||
				 (map->settled_at != PgReloadTime &&
				  (last_opened != relation || opened_in != statement_id()))))
	{
		if (try_in_subtransaction(open_map, map) != NULL)
			return NULL;
		last_opened = relation;
		opened_in = statement_id();
	}
	return map->definition.options.sealed ? map : NULL;
}

static void
build_own_segment(void *map)
{
	build_first_segment(map);
}

/* Gives a map with a size its memory.  A refusal stands for all maps that are at least as large. */
static Size
max_value_of_own(Map *map)
{
	static Refusal refusal;
	static uint64 refused_bytes;
	uint64 bytes = map->definition.options.size;

	if (unlikely(map->attachment.segment_id == 0))
	{
		Refusal own = bytes >= refused_bytes ? refusal : (Refusal){0};

		if (refusal_stands(&own))
			return 0;
		if (!try_quietly(build_own_segment, map, &own))
		{
			refusal = own;
			refused_bytes = bytes;
			return 0;
		}
	}
	return map->attachment.store.max_value;
}

Size
pool_max_value(Map *map)
{
	if (!uses_pool(map))
		return max_value_of_own(map);
	return synchronize() && (pool.count > 0 || try_to_grow()) ? pool.max_value : 0;
}

void
pool_require_memory(Map *map)
{
	if (!uses_pool(map))
	{
		if (map->attachment.segment_id == 0)
			build_first_segment(map);
		return;
	}
	refresh(NULL);
	if (pool.count == 0)
		grow(NULL);
	if (pool.count == 0)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("partmap.result_memory leaves no room for cached results"),
				errhint("Raise it, or if it is -1, raise partmap.max_memory."));
}

HOT_PATH bool
pool_get(Map *map, Bytes key, Bytes *value)
{
	PoolKey whole;
	MapKey located;
	Attachment *attachment;

	if (!uses_pool(map))
	{
		attachment = &map->attachment;
		map_key_init(&located, key.data, key.len);
	}
	else if (likely(synchronize() && pool.count > 0))
		attachment = locate_for(map, key, &whole, &located);
	else
		return false;
	return read_value(attachment, &located, value);
}

static OpStatus
write_to_pool(const Map *map, Bytes key, const StoreWrite *write, bool evict)
{
	PoolKey whole;
	MapKey located;
	Attachment *extent = locate_for(map, key, &whole, &located);

	extent->store.evict = evict;
	return write_value(extent, &located, write);
}

bool
pool_put(Map *map, Bytes key, Bytes value, Ticks lifetime)
{
	StoreWrite write = {.value = value.data, .value_len = (uint32) value.len, .lifetime = lifetime};
	Size max_value = pool_max_value(map);
	OpStatus status;

	if (max_value == 0 || value.len > max_value)
		return false;
	if (map != NULL && deadline_is_earlier(map->definition.options.lifetime, lifetime))
		write.lifetime = map->definition.options.lifetime;
	if (!uses_pool(map))
	{
		MapKey located;

		map_key_init(&located, key.data, key.len);
		return write_value(&map->attachment, &located, &write) == OP_OK;
	}

	census_statement = 0;
	status = write_to_pool(map, key, &write, !may_grow() || refusal_stands(&refused_growth));
	if (status == OP_FULL && try_to_grow())
		status = write_to_pool(map, key, &write, true);
	return status == OP_OK;
}

/* The map of this database that a key belongs to, or InvalidOid. */
static Oid
map_of_key(Bytes key)
{
	Owner owner;

	memcpy(&owner, key.data, sizeof(owner));
	return owner.database == MyDatabaseId ? owner.map : InvalidOid;
}

static bool
is_at_home(const Attachment *extent, Bytes key)
{
	MapKey located;

	return locate(&located, key.data, key.len) == extent;
}

/* Visits all keys.  The pool does not grow meanwhile, so none is moved out of the visitor's way. */
static void
visit_pool(KeyVisitor visit, void *arg)
{
	LOCKTAG lock = growth_lock();

	(void) LockAcquire(&lock, ShareLock, false, false);
	refresh(NULL);
	for (int i = 0; i < pool.count; i++)
		visit_extent(i, visit, arg);
	LockRelease(&lock, ShareLock, false);
}

static void
count_key(Attachment *extent, Bytes key, const ListedKey *listed, void *unused)
{
	Oid map = map_of_key(key);
	Holding *holding;
	bool found;

	if (!OidIsValid(map) || !is_at_home(extent, key))
		return;
	holding = hash_search(census, &map, HASH_ENTER, &found);
	if (!found)
		*holding = (Holding){.map = map};
	holding->items++;
	holding->bytes += listed->item_bytes;
}

static Holding
holding_of(Oid map)
{
	const Holding *holding;

	if (census_statement != statement_id())
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Holding)};
		HTAB *old = census;

		census = hash_create("partmap results by map", 16, &control, HASH_ELEM | HASH_BLOBS);
		hash_destroy(old);
		visit_pool(count_key, NULL);
		census_statement = statement_id();
	}
	holding = hash_search(census, &map, HASH_FIND, NULL);
	return holding != NULL ? *holding : (Holding){0};
}

uint64
pool_count(Map *map)
{
	census_statement = 0;
	return uses_pool(map) ? holding_of(map->relation).items : 0;
}

static void
clear_key(Attachment *extent, Bytes key, const ListedKey *listed, void *arg)
{
	Holding *removed = arg;
	MapKey located;

	map_key_init(&located, key.data, key.len);
	if (map_of_key(key) == removed->map && op_delete(extent, &located) == OP_OK)
		removed->items += is_at_home(extent, key);
}

/* A map with a size may have had none before, and may have none again. */
uint64
pool_clear(Map *map)
{
	Holding removed = {.map = map->relation};

	census_statement = 0;
	if (map->definition.options.sealed)
		visit_pool(clear_key, &removed);
	return uses_pool(map) ? removed.items : 0;
}

/* A read removes an item that has expired. */
static void
purge_key(Attachment *extent, Bytes key, const ListedKey *listed, void *arg)
{
	Holding *removed = arg;
	MapKey located;

	map_key_init(&located, key.data, key.len);
	if (map_of_key(key) == removed->map &&
		op_read(extent, &located, 0, (ValueBuffer){0}, &(ItemInfo){0}) == OP_ABSENT)
		removed->items++;
}

uint64
pool_purge(Map *map)
{
	Holding removed = {.map = map->relation};

	census_statement = 0;
	if (uses_pool(map))
		visit_pool(purge_key, &removed);
	return removed.items;
}

/* Call it after stats_of_relation().  The map's size is the most that the pool may take. */
void
pool_add_stats(Oid relation, MapStats *stats)
{
	const Map *map = map_find(relation);
	Holding holding;

	if (!map->defined || !uses_pool(map))
		return;
	holding = holding_of(relation);
	stats->total.items = holding.items;
	stats->total.used_bytes = holding.bytes;
	stats->size_bytes = pool.limit;
	if (pool.count > 0)
		stats->max_value_bytes = (uint32) pool.max_value;
}
