/*
 * fetch.c
 *		SQL functions that read one item, and load it on a miss.
 *
 * This is the reader's half of the protocol that map/pending.c describes, and that
 * test/models/refill.pml checks.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"

#include "calls/arguments.h"
#include "fetch/fill.h"
#include "fetch/loader.h"
#include "fetch/pending.h"
#include "shmem/map_locks.h"

PG_FUNCTION_INFO_V1(pm_fetch);
PG_FUNCTION_INFO_V1(pm_fetch_as);

/* A value in its stored form, and the column that it was stored for. */
typedef struct Fetched
{
	StringInfoData value;
	ValueColumn column;
} Fetched;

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

static Load
run_loader(const Map *map, const MapKey *key, Fetched *fetched)
{
	Load load = {
		.relation = map->relation, .definition = map->definition, .key = map_key_bytes(key)};

	loader_require(map);
	fetched->column = load.definition.value;
	loader_run(&load, &fetched->value);
	return load;
}

/* The caller holds the key's load lock. */
static bool
load_and_store(Map *map, MapKey *key, Fetched *fetched)
{
	/* Both come before the loader's snapshot, so they are right however late the result is. */
	FillTicket ticket = map_begin_fill(map, key);
	bool on_standby = RecoveryInProgress();
	Load load = run_loader(map, key, fetched);
	StoreWrite write = {.value = fetched->value.data + VARHDRSZ,
						.value_len = fetched->value.len - VARHDRSZ,
						.condition = WRITE_IF_ABSENT,
						.lifetime = load.definition.options.lifetime,
						.provisional = on_standby};

	if (load.found && !load.uncommitted && (!on_standby || write.lifetime != TICKS_FOREVER))
		(void) map_finish_fill(map, key, ticket, &write);
	return load.found;
}

static pg_noinline bool
fetch_missing(Map *map, MapKey *key, Fetched *fetched)
{
	Oid relation = map->relation;
	uint32 hash = bytes_hash(map_key_bytes(key));
	ItemInfo info;
	bool found;

	/* A parallel query has no new snapshot, and on a standby only a lifetime ends an item. */
	if (IsInParallelMode() ||
		(RecoveryInProgress() && map->definition.options.lifetime == TICKS_FOREVER))
		return run_loader(map, key, fetched).found;

	/* Whoever had the lock before may have stored the key, and the map may have changed. */
	map_lock_acquire(relation, MAP_LOCK_LOAD, hash, ExclusiveLock, true);
	map = map_open(relation, ACL_SELECT);
	fetched->column = map->definition.value;
	found = map_read(map, key, READ_UNMARKED, &fetched->value, &info) ||
			load_and_store(map, key, fetched);
	map_lock_release(relation, MAP_LOCK_LOAD, hash, ExclusiveLock);
	return found;
}

static pg_noinline bool
fetch_privately(Map *map, const MapKey *key, Fetched *fetched)
{
	map->attachment.misses++;
	return run_loader(map, key, fetched).found;
}

static pg_attribute_always_inline bool
fetch(FunctionCallInfo fcinfo, Map *map, Fetched *fetched)
{
	MapKey key;

	loader_require(map);
	if (!argument_key(fcinfo, &key))
	{
		map->attachment.misses++;
		return false;
	}
	value_buffer_init(&fetched->value);
	if (unlikely(!shares_view(map, &key)))
		return fetch_privately(map, &key, fetched);
	fetched->column = map->definition.value;
	return map_get(map, &key, READ_UNMARKED, &fetched->value) || fetch_missing(map, &key, fetched);
}

Datum
pm_fetch(PG_FUNCTION_ARGS)
{
	Fetched fetched;

	if (!fetch(fcinfo, argument_map(fcinfo, 1, ACL_SELECT), &fetched))
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(value_decode_text(&fetched.column, &fetched.value));
}

Datum
pm_fetch_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Fetched fetched;

	if (fetch(fcinfo, argument_map(fcinfo, 2, ACL_SELECT), &fetched))
		return value_decode_as(&fetched.column, &fetched.value, type);
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}
