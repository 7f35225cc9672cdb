/*
 * one_key.c
 *		The SQL functions on one key.
 */
#include "postgres.h"

#include <math.h>

#include "access/xact.h"
#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/json.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "collection/collection.h"
#include "lifecycle/restore.h"
#include "map/arguments.h"
#include "map/map.h"
#include "map/rows.h"
#include "ops/counter.h"
#include "ops/ops.h"
#include "types/interval.h"

/* ---- Reading ---- */

PG_FUNCTION_INFO_V1(pm_get);
PG_FUNCTION_INFO_V1(pm_get_as);
PG_FUNCTION_INFO_V1(pm_has);

static inline bool
get_value(FunctionCallInfo fcinfo, Map *map, StringInfo value)
{
	MapKey key;

	if (!argument_key(fcinfo, &key))
	{
		map_count_misses(map, 1);
		return false;
	}
	value_buffer_init(value);
	return map_get(map, &key, 0, value);
}

HOT_PATH Datum
pm_get(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	StringInfoData value;

	if (!get_value(fcinfo, map, &value))
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(value_decode_text(&map->definition.value, &value));
}

Datum
pm_get_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Map *map = argument_map(fcinfo, 2, ACL_SELECT);
	StringInfoData value;

	if (get_value(fcinfo, map, &value))
		return value_decode_as(&map->definition.value, &value, type);
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}

Datum
pm_has(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;
	ItemInfo info;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_read(map, &key, 0, NULL, &info));
}

/* ---- Storing: one write, under different conditions ---- */

PG_FUNCTION_INFO_V1(pm_set);
PG_FUNCTION_INFO_V1(pm_add);
PG_FUNCTION_INFO_V1(pm_replace);
PG_FUNCTION_INFO_V1(pm_cas);

/* The arguments are the key, the value, perhaps a version, and then the ttl and the map. */
static inline Datum
write_item(FunctionCallInfo fcinfo, AclMode needs, WriteCondition condition)
{
	int ttl = condition == WRITE_IF_VERSION ? 3 : 2;
	ValueType *type = argument_type(fcinfo, 1);
	Map *map = argument_map(fcinfo, ttl + 1, needs);
	StoreWrite write = {.condition = condition};
	MapKey key;
	Bytes value;

	argument_key_required(fcinfo, &key);
	write.lifetime = argument_lifetime(fcinfo, ttl, map);
	write.keep_lifetime =
		(condition == WRITE_IF_PRESENT || condition == WRITE_IF_VERSION) && PG_ARGISNULL(ttl);

	/* No item has version 0, nor a NULL one. */
	if (condition == WRITE_IF_VERSION && !PG_ARGISNULL(2))
		write.version = PG_GETARG_INT64(2);

	value = map_encode(map, type, argument_required(fcinfo, 1, "value"));
	write.value = value.data;
	write.value_len = (uint32) value.len;
	PG_RETURN_BOOL(map_write(map, &key, &write));
}

HOT_PATH Datum
pm_set(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_WRITE, WRITE_ALWAYS);
}

Datum
pm_add(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_INSERT, WRITE_IF_ABSENT);
}

Datum
pm_replace(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_UPDATE, WRITE_IF_PRESENT);
}

Datum
pm_cas(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_UPDATE, WRITE_IF_VERSION);
}

/*
 * ---- Storing if the cache can take the item, and otherwise returning false ----
 *
 * Only allocating shared memory needs a subtransaction to contain its errors, so calls on a map
 * that has its memory cost no more than pm_set.
 */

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

/* This and the next are for try_in_subtransaction(). */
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
	restore_or_build(map);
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

/* ---- Deleting ---- */

PG_FUNCTION_INFO_V1(pm_pop);
PG_FUNCTION_INFO_V1(pm_pop_as);
PG_FUNCTION_INFO_V1(pm_delete);

/* Deletes the item and gives its value as this type, or as text for NULL.  False on a miss. */
static bool
pop_value(FunctionCallInfo fcinfo, Map *map, ValueType *type, Datum *result)
{
	const ValueColumn *column = &map->definition.value;
	StringInfoData value;
	MapKey key;
	ItemInfo info;

	if (!argument_key(fcinfo, &key))
		return false;
	value_buffer_init(&value);

	/* Decoding can fail, and a call that fails must leave the item, so it comes first. */
	while (map_read(map, &key, 0, &value, &info))
	{
		*result = type != NULL ? value_decode_as(column, &value, type)
							   : PointerGetDatum(value_decode_text(column, &value));
		if (map_delete_version(map, &key, info.version))
			return true;
		CHECK_FOR_INTERRUPTS();
		value.len = VARHDRSZ;
	}
	return false;
}

Datum
pm_pop(PG_FUNCTION_ARGS)
{
	Datum value;

	if (pop_value(fcinfo, argument_map(fcinfo, 1, ACL_SELECT | ACL_DELETE), NULL, &value))
		return value;
	PG_RETURN_NULL();
}

Datum
pm_pop_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Datum value;

	if (pop_value(fcinfo, argument_map(fcinfo, 2, ACL_SELECT | ACL_DELETE), type, &value))
		return value;
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}

Datum
pm_delete(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_DELETE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_delete(map, &key));
}

/* ---- Lifetimes ---- */

PG_FUNCTION_INFO_V1(pm_touch);
PG_FUNCTION_INFO_V1(pm_expire);
PG_FUNCTION_INFO_V1(pm_persist);
PG_FUNCTION_INFO_V1(pm_ttl);

Datum
pm_touch(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_UPDATE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && MAP_RUN(map, op_touch, &key) == OP_OK);
}

Datum
pm_expire(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 2, ACL_UPDATE);
	MapKey key;
	Ticks lifetime;

	if (!PG_ARGISNULL(1) && interval_usecs(PG_GETARG_INTERVAL_P(1)) <= 0)
		PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_delete(map, &key));

	lifetime = argument_lifetime(fcinfo, 1, map);
	PG_RETURN_BOOL(argument_key(fcinfo, &key) &&
				   MAP_RUN(map, op_set_lifetime, &key, lifetime) == OP_OK);
}

Datum
pm_persist(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_UPDATE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && MAP_RUN(map, op_persist, &key) == OP_OK);
}

Datum
pm_ttl(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;
	ItemInfo info;
	int64 left;

	if (!argument_key(fcinfo, &key) || !map_read(map, &key, 0, NULL, &info) ||
		info.deadline == TICKS_FOREVER)
		PG_RETURN_NULL();

	/* The item was live a moment ago, by a clock that may lag this one. */
	left = Max((int64) (info.deadline - clock_exact()), 1);
	PG_RETURN_INTERVAL_P(interval_from_usecs(left * USECS_PER_TICK));
}

/* ---- Counters and rate limits ---- */

PG_FUNCTION_INFO_V1(pm_incr);
PG_FUNCTION_INFO_V1(pm_incr_existing);
PG_FUNCTION_INFO_V1(pm_rate_limit);
PG_FUNCTION_INFO_V1(pm_rate_refund);

/* How the map holds integers.  An error if its type cannot. */
static CounterForm
counter_form(const Map *map)
{
	const ValueColumn *column = &map->definition.value;
	Oid type = column->type->oid;

	if (type == INT8OID)
		return COUNTER_BINARY;

	/* A modifier or a domain would need checks that cannot run under the lock. */
	if (type != TEXTOID && type != BYTEAOID && (type != VARCHAROID || column->typmod >= 0))
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("map \"%s\" cannot hold counters", map_name(map)),
			errdetail("Its values have type %s.", format_type_with_typemod(type, column->typmod)),
			errhint("Use a map whose values are text, bytea or bigint."));
	return COUNTER_DIGITS;
}

static void
report_problem(const Map *map, CounterProblem problem)
{
	if (problem == COUNTER_MALFORMED)
		ereport(ERROR, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
				errmsg("the key's value in map \"%s\" is not an integer", map_name(map)),
				errhint("Delete the item, or use another key."));
	if (problem == COUNTER_OVERFLOW)
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("counter in map \"%s\" is out of range for type bigint", map_name(map)),
				errhint("Set or delete the item."));
	if (problem == COUNTER_TOO_MANY_PERIODS)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("the key has too many rate limits in map \"%s\"", map_name(map)),
				errdetail("Each \"per\" is a limit of its own, and a key can have %d in use.",
						  RATE_LIMIT_MAX_PERIODS),
				errhint("Use fixed periods, or more keys."));
}

Datum
pm_incr(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 3, ACL_SELECT | ACL_WRITE);
	Increment call = {.form = counter_form(map)};
	MapKey key;

	argument_key_required(fcinfo, &key);
	call.delta = DatumGetInt64(argument_required(fcinfo, 1, "delta"));
	call.lifetime = argument_lifetime(fcinfo, 2, map);

	(void) MAP_RUN(map, op_increment, &key, &call);
	report_problem(map, call.problem);
	PG_RETURN_INT64(call.result);
}

Datum
pm_incr_existing(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 2, ACL_SELECT | ACL_UPDATE);
	Increment call = {.form = counter_form(map), .existing_only = true};
	MapKey key;

	argument_key_required(fcinfo, &key);
	call.delta = DatumGetInt64(argument_required(fcinfo, 1, "delta"));

	if (MAP_RUN(map, op_increment, &key, &call) == OP_ABSENT)
		PG_RETURN_NULL();
	report_problem(map, call.problem);
	PG_RETURN_INT64(call.result);
}

static int32
argument_at_least(FunctionCallInfo fcinfo, int number, const char *name, int32 least)
{
	int32 value = DatumGetInt32(argument_required(fcinfo, number, name));

	if (value < least)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is out of range", name),
				errdetail("It is %d, and must be at least %d.", value, least));
	return value;
}

/* Reads the arguments that follow the key: max_count, per and cost. */
static void
argument_limit(FunctionCallInfo fcinfo, RateLimit *call)
{
	call->max_count = argument_at_least(fcinfo, 1, "max_count", 1);
	call->period_usecs =
		duration_usecs(DatumGetIntervalP(argument_required(fcinfo, 2, "per")), "per");
	call->cost = argument_at_least(fcinfo, 3, "cost", 0);
}

Datum
pm_rate_limit(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 4, ACL_SELECT | ACL_WRITE);
	RateLimit call = {.form = counter_form(map)};
	Datum values[3];
	bool nulls[3] = {false};
	MapKey key;

	argument_key_required(fcinfo, &key);
	argument_limit(fcinfo, &call);

	(void) MAP_RUN(map, op_rate_limit, &key, &call);
	report_problem(map, call.problem);

	values[0] = BoolGetDatum(call.allowed);
	values[1] = Int32GetDatum(call.remaining);
	values[2] = IntervalPGetDatum(interval_from_usecs(call.wait_usecs));
	nulls[2] = call.cost > call.max_count; /* no wait is long enough */
	return result_only_row(fcinfo, lengthof(values), values, nulls);
}

Datum
pm_rate_refund(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 4, ACL_SELECT | ACL_WRITE);
	RateLimit call = {.form = counter_form(map)};
	MapKey key;

	argument_key_required(fcinfo, &key);
	argument_limit(fcinfo, &call);

	restore_forgo(map);
	(void) MAP_RUN(map, op_rate_refund, &key, &call);
	report_problem(map, call.problem);
	PG_RETURN_INT32(call.remaining);
}

/* ---- Where a key belongs ---- */

PG_FUNCTION_INFO_V1(pm_shard);
PG_FUNCTION_INFO_V1(pm_hash);

Datum
pm_shard(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;

	if (!argument_key(fcinfo, &key))
		PG_RETURN_NULL();
	PG_RETURN_INT32(map_shard_of(map, &key));
}

Datum
pm_hash(PG_FUNCTION_ARGS)
{
	text *key = PG_GETARG_TEXT_PP(0);

	PG_RETURN_INT64(store_portable_hash(VARDATA_ANY(key), VARSIZE_ANY_EXHDR(key)));
}

/* ---- pm_collection(), which shows a hash, set, sorted set or list of the Redis port ---- */

PG_FUNCTION_INFO_V1(pm_collection);

/* Bytes that are not valid text are shown as a bytea is. */
static void
append_string(StringInfo json, const Collection *c, Span span)
{
	char *bytes = palloc((Size) span.len + 1);

	span_copy(c, span, bytes);
	bytes[span.len] = '\0';
	if (pg_verifymbstr(bytes, (int) span.len, true))
		escape_json(json, bytes);
	else
	{
		appendStringInfoString(json, "\"\\\\x");
		enlargeStringInfo(json, (int) span.len * 2);
		json->len += (int) hex_encode(bytes, span.len, json->data + json->len);
		appendStringInfoChar(json, '"');
	}
	pfree(bytes);
}

/* As in to_jsonb(), an infinity is a string. */
static void
append_score(StringInfo json, double score)
{
	char *text = float8out_internal(score);

	if (isinf(score))
		escape_json(json, text);
	else
		appendStringInfoString(json, text);
	pfree(text);
}

static char *
print_json(Collection *c)
{
	bool is_object = c->kind == COLLECTION_HASH || c->kind == COLLECTION_ZSET;
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfoChar(&json, is_object ? '{' : '[');
	for (uint32 rank = 0; rank < c->count; rank++)
	{
		Entry member = collection_at(c, rank);

		CHECK_FOR_INTERRUPTS();
		if (rank > 0)
			appendStringInfoChar(&json, ',');
		append_string(&json, c, member.name);
		if (is_object)
			appendStringInfoChar(&json, ':');
		if (c->kind == COLLECTION_HASH)
			append_string(&json, c, member.value);
		else if (c->kind == COLLECTION_ZSET)
			append_score(&json, collection_score(c, &member));
	}
	appendStringInfoChar(&json, is_object ? '}' : ']');
	return json.data;
}

/* It works on a copy, so no lock is held while the result is built. */
Datum
pm_collection(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	StringInfoData value;
	Collection *c;
	MapKey key;
	ItemInfo info;

	initStringInfo(&value);
	if (!argument_key(fcinfo, &key) || !map_read(map, &key, READ_RAW, &value, &info) ||
		!info.collection)
		PG_RETURN_NULL();
	c = palloc(sizeof(Collection));
	collection_open(c, value.data, info.value_len, 0);
	return DirectFunctionCall1(jsonb_in, CStringGetDatum(print_json(c)));
}
