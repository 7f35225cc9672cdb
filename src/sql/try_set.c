/*
 * try_set.c
 *		SQL functions that store one item if the cache can take it, and otherwise return false.
 *
 * Only allocating shared memory needs a subtransaction to contain its errors, so calls on a map
 * that has its memory cost no more than pm_set.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/timestamp.h"

#include "map/arguments.h"
#include "map/encode.h"
#include "lifecycle/build.h"
#include "lifecycle/restore.h"
#include "catalog/subtransaction.h"
#include "types/interval.h"

PG_FUNCTION_INFO_V1(pm_try_set);
PG_FUNCTION_INFO_V1(pm_try_add);

/* The caller sees only "false", so the cause goes to the log, once for each connection. */
static void
log_no_memory(const ErrorData *error)
{
	static bool logged;

	if (!logged)
		ereport(LOG, errmsg("an item was not cached: %s", error->message),
				error->detail != NULL ? errdetail_internal("%s", error->detail) : 0,
				error->hint != NULL ? errhint("%s", error->hint) : 0, errhidestmt(true));
	logged = true;
}

static void
attach_registry(void *arg)
{
	(void) registry_attach(true);
}

/* As map_open(), but NULL if there is not even memory for the registry, so no map has items. */
static Map *
try_open(Oid relation, AclMode needs)
{
	Map *map;
	ErrorData *error;

	if (likely(registry != NULL))
		return map_open(relation, needs);

	map = map_find(relation);
	(void) map_define(map, ERROR);
	map_require(map, GetUserId(), needs);
	if (IsInParallelMode())
		return registry_attach(false) ? map_open(relation, needs) : NULL;

	error = try_in_subtransaction(attach_registry, NULL);
	if (error == NULL)
		return map_open(relation, needs);

	/* After any other error the key may have an item, which this backend cannot delete. */
	if (ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_INSUFFICIENT_RESOURCES)
		ReThrowError(error);
	log_no_memory(error);
	return NULL;
}

static void
build_segment_for(void *map)
{
	build_first_segment(map);
}

/* Returns whether the map has got its first segment.  A parallel query can contain no error. */
static bool
try_build(Map *map)
{
	ErrorData *error;

	if (IsInParallelMode())
		return false;
	error = try_in_subtransaction(build_segment_for, map);
	if (error != NULL)
		log_no_memory(error);
	return error == NULL;
}

/* As argument_lifetime(), but returns false for a ttl that is out of range. */
static bool
try_lifetime(FunctionCallInfo fcinfo, int number, const Map *map, Ticks *lifetime)
{
	if (!PG_ARGISNULL(number))
	{
		int64 usecs = interval_usecs(PG_GETARG_INTERVAL_P(number));

		if (usecs <= 0 || usecs > MAX_LIFETIME_USECS)
			return false;
	}
	*lifetime = argument_lifetime(fcinfo, number, map);
	return true;
}

/* Returns whether it stored the value and the ttl among the arguments. */
static bool
try_write(FunctionCallInfo fcinfo, Map *map, MapKey *key, WriteCondition condition)
{
	StoreWrite write = {.condition = condition};
	OpStatus status;
	Bytes value;

	if (!try_lifetime(fcinfo, 2, map, &write.lifetime) ||
		!map_try_encode(map, argument_type(fcinfo, 1), PG_GETARG_DATUM(1), &value))
		return false;
	write.value = value.data;
	write.value_len = (uint32) value.len;

	while ((status = op_write(&map->attachment, key, &write)) != OP_OK)
	{
		if (status == OP_NO_SEGMENT ? !try_build(map) : !map_recover(map, status))
			return false;
	}
	return true;
}

/* The arguments are the key, the value, the ttl and the map. */
static bool
try_store(FunctionCallInfo fcinfo, AclMode needs, WriteCondition condition)
{
	Map *map = try_open(DatumGetObjectId(argument_required(fcinfo, 3, "map")), needs);
	MapKey key;

	(void) argument_required(fcinfo, 1, "value");
	if (map == NULL || !argument_key(fcinfo, &key))
		return false;
	if (try_write(fcinfo, map, &key, condition))
		return true;

	/* The caller meant to replace the old item, so nobody must read it any more. */
	if (condition == WRITE_ALWAYS)
	{
		restore_forgo(map);
		(void) map_delete(map, &key);
	}
	return false;
}

Datum
pm_try_set(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(try_store(fcinfo, ACL_WRITE, WRITE_ALWAYS));
}

Datum
pm_try_add(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(try_store(fcinfo, ACL_INSERT, WRITE_IF_ABSENT));
}
