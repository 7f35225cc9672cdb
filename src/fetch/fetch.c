/*
 * fetch.c
 *		Read-through: the SQL functions that read one item, and load it on a miss.
 *
 * This is the reader's half of the protocol that pending.c describes, and that
 * test/models/refill.pml checks.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"

#include "map/arguments.h"
#include "fetch/loader.h"
#include "fetch/pending.h"
#include "fetch/sharing.h"
#include "ops/invalidation.h"
#include "shmem/map_locks.h"

PG_FUNCTION_INFO_V1(pm_fetch);
PG_FUNCTION_INFO_V1(pm_fetch_as);

/* One call of pm_fetch() or pm_fetch_as(). */
typedef struct Fetch
{
	MemoryContext call_site;
	MapKey key;

	/* The value in its stored form, and the column that it was stored for. */
	StringInfoData value;
	ValueColumn column;
} Fetch;

/*
 * Whether this transaction's view of the key is the one that the map holds: the latest committed.
 *
 * After a write it is not enough that the key has no pending delete.  The trigger may be deferred
 * or waiting for the statement's end, and pm_delete_on_commit() may be yet to come.
 */
static inline bool
shares_view(const Map *map, const MapKey *key)
{
	return !IsolationUsesXactSnapshot() && !TransactionIdIsValid(GetTopTransactionIdIfAny()) &&
		   !pending_covers(map->relation, map_key_bytes(key));
}

/* It gives the map a segment, and raises an error if none can be had. */
static MapLease
lease_take(Map *map, MapKey *key)
{
	MapLease lease = {0};

	(void) MAP_RUN(map, op_take_lease, key, &lease);
	return lease;
}

static void
lease_end(Map *map, MapKey *key, MapLease lease, const StoreWrite *write)
{
	(void) MAP_RUN(map, op_end_lease, key, &lease, write);
}

static void
run_loader(const Map *map, Fetch *fetch, Load *load)
{
	*load = (Load){.relation = map->relation,
				   .definition = map->definition,
				   .key = map_key_bytes(&fetch->key),
				   .call_site = fetch->call_site};
	loader_require(map);
	fetch->column = load->definition.value;
	sharing_run_loader(load, &fetch->value);
}

/* Runs the loader and stores nothing.  This and those below return whether there is a value. */
static bool
load_only(const Map *map, Fetch *fetch)
{
	Load load;

	run_loader(map, fetch, &load);
	return load.found;
}

/* Runs the loader, and ends the lease by storing the result if others may have it. */
static bool
load_and_store(Map *map, Fetch *fetch, MapLease lease)
{
	/* Like the lease, this precedes the loader's snapshot, so it holds for a late result too. */
	bool on_standby = RecoveryInProgress();
	StoreWrite write;
	bool may_store;
	Load load;

	run_loader(map, fetch, &load);
	write = (StoreWrite){.value = fetch->value.data + VARHDRSZ,
						 .value_len = fetch->value.len - VARHDRSZ,
						 .condition = WRITE_IF_ABSENT,
						 .lifetime = load.definition.options.lifetime,
						 .provisional = on_standby};
	may_store = load.found && !load.uncommitted && !load.is_private &&
				(!on_standby || write.lifetime != TICKS_FOREVER);
	lease_end(map, &fetch->key, lease, may_store ? &write : NULL);
	return load.found;
}

/*
 * Stampede protection: of the callers that miss a key together, the one with the key's load lock
 * loads, and the others wait for that lock.  If the item is still absent when a waiter's turn
 * comes, the lease that it shared with the holder of the lock tells why:
 *
 * - The lease has ended, so the result could not be stored, and the next may fare no better.  The
 *   waiter passes the lock on before it loads, and all the waiters load at once.
 * - The lease stands, so the load was cancelled or failed.  The waiter takes over, under a new
 *   lease.  To the other waiters theirs has then ended, so they wait for one more load at most.
 */
static bool
load_once(Map *map, Fetch *fetch)
{
	Oid relation = map->relation;
	uint32 hash = bytes_hash(map_key_bytes(&fetch->key));
	bool waits = !map_lock_acquire(relation, MAP_LOCK_LOAD, hash, ExclusiveLock, false);
	MapLease shared = {0};
	ItemInfo info;
	bool found;

	if (waits)
	{
		shared = lease_take(map, &fetch->key);
		map_lock_acquire(relation, MAP_LOCK_LOAD, hash, ExclusiveLock, true);
		map = map_open(relation, ACL_SELECT);
	}

	/* Whoever had the lock before may have stored the key. */
	fetch->column = map->definition.value;
	found = map_read(map, &fetch->key, READ_UNMARKED, &fetch->value, &info);
	if (!found)
	{
		MapLease lease = lease_take(map, &fetch->key);

		if (waits && !lease_is_same(lease, shared))
		{
			map_lock_release(relation, MAP_LOCK_LOAD, hash, ExclusiveLock);
			return load_and_store(map, fetch, lease);
		}
		if (waits)
		{
			lease_end(map, &fetch->key, lease, NULL);
			lease = lease_take(map, &fetch->key);
		}
		found = load_and_store(map, fetch, lease);
	}
	map_lock_release(relation, MAP_LOCK_LOAD, hash, ExclusiveLock);
	return found;
}

static pg_noinline bool
fetch_missing(Map *map, Fetch *fetch)
{
	/* A parallel query has no new snapshot, and on a standby only a lifetime ends an item. */
	if (IsInParallelMode() ||
		(RecoveryInProgress() && map->definition.options.lifetime == TICKS_FOREVER))
		return load_only(map, fetch);
	return load_once(map, fetch);
}

/* For a caller that may neither read the map nor fill it. */
static pg_noinline bool
bypass(Map *map, Fetch *fetch)
{
	map_count_misses(map, 1);
	return load_only(map, fetch);
}

/* Leaves the key's value in fetch->value, from the map or from its loader. */
static pg_attribute_always_inline bool
read_through(FunctionCallInfo fcinfo, Map *map, Fetch *fetch)
{
	loader_require(map);
	if (!argument_key(fcinfo, &fetch->key))
	{
		map_count_misses(map, 1);
		return false;
	}
	fetch->call_site = fcinfo->flinfo->fn_mcxt;
	value_buffer_init(&fetch->value);
	if (unlikely(!shares_view(map, &fetch->key) || !sharing_is_possible(map)))
		return bypass(map, fetch);
	fetch->column = map->definition.value;
	return map_get(map, &fetch->key, READ_UNMARKED, &fetch->value) || fetch_missing(map, fetch);
}

Datum
pm_fetch(PG_FUNCTION_ARGS)
{
	Fetch fetch;

	if (!read_through(fcinfo, argument_map(fcinfo, 1, ACL_SELECT), &fetch))
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(value_decode_text(&fetch.column, &fetch.value));
}

Datum
pm_fetch_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Fetch fetch;

	if (read_through(fcinfo, argument_map(fcinfo, 2, ACL_SELECT), &fetch))
		return value_decode_as(&fetch.column, &fetch.value, type);
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}
