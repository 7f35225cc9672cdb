/*
 * counter.c
 *		SQL functions on counters and rate limits.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "map/arguments.h"
#include "map/result.h"
#include "lifecycle/restore.h"
#include "ops/rate_limit.h"
#include "types/interval.h"

PG_FUNCTION_INFO_V1(pm_incr);
PG_FUNCTION_INFO_V1(pm_incr_existing);
PG_FUNCTION_INFO_V1(pm_rate_limit);
PG_FUNCTION_INFO_V1(pm_rate_refund);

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
