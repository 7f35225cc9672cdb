/*
 * counter.c
 *		SQL functions that read, change and store an integer under one hold of the lock.
 */
#include "postgres.h"

#include <ctype.h>
#include <math.h>

#include "catalog/pg_type.h"
#include "common/int.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "calls/arguments.h"
#include "calls/result.h"
#include "types/interval.h"

PG_FUNCTION_INFO_V1(pm_incr);
PG_FUNCTION_INFO_V1(pm_rate_limit);

/* A longer text is not taken for an integer, however it is padded. */
#define MAX_INTEGER_TEXT 64

#define NSECS_PER_USEC 1000

/* Errors are noted here, and raised once the lock is released. */
typedef struct Counter
{
	bool as_text;
	int error;
} Counter;

typedef struct Increment
{
	Counter counter;
	int64 delta;
	Ticks lifetime;
	int64 result;
} Increment;

/* The generic cell rate algorithm, in nanoseconds.  The item holds when all will be refilled. */
typedef struct RateLimit
{
	Counter counter;
	int64 max_count;
	int64 per;
	int64 cost;
	bool allowed;
	int64 remaining;
	int64 wait;
} RateLimit;

static Counter
counter_for(const Map *map)
{
	const ValueColumn *column = &map->definition.value;
	Oid type = column->type->oid;

	/* A modifier or a domain would need checks that cannot run under the lock. */
	if (type != INT8OID && type != TEXTOID && (type != VARCHAROID || column->typmod >= 0))
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("map \"%s\" cannot hold counters", map_name(map)),
			errdetail("Its values have type %s.", format_type_with_typemod(type, column->typmod)),
			errhint("Use a map whose values are text or bigint."));
	return (Counter){.as_text = type != INT8OID};
}

/* Returns an error code, or 0. */
static int
parse_integer(char *text, int64 *number)
{
	char *end;

	errno = 0;
	*number = strtoi64(text, &end, 10);
	if (end == text)
		return ERRCODE_INVALID_TEXT_REPRESENTATION;
	while (isspace((unsigned char) *end))
		end++;
	if (*end != '\0')
		return ERRCODE_INVALID_TEXT_REPRESENTATION;
	return errno == ERANGE ? ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE : 0;
}

/* An absent item reads as 0. */
static bool
counter_read(Counter *counter, const Store *store, const StoreKey *key, Ticks now, int64 *number)
{
	char buffer[MAX_INTEGER_TEXT + 1];
	ItemInfo info;
	StoreStatus status = shard_read(store, key, now, READ_USE, buffer, MAX_INTEGER_TEXT, &info);

	*number = 0;
	if (status == STORE_SHORT)
		counter->error = ERRCODE_INVALID_TEXT_REPRESENTATION;
	else if (status == STORE_OK && counter->as_text)
	{
		buffer[info.value_len] = '\0';
		counter->error = parse_integer(buffer, number);
	}
	else if (status == STORE_OK)
		memcpy(number, buffer, sizeof(*number));
	return counter->error == 0;
}

static StoreStatus
counter_write(const Counter *counter, const Store *store, const StoreKey *key, Ticks now,
			  int64 number, StoreWrite write)
{
	char digits[MAXINT8LEN + 1];

	write.value = counter->as_text ? digits : (const char *) &number;
	write.value_len = counter->as_text ? (uint32) pg_lltoa(number, digits) : sizeof(number);
	return shard_write(store, key, now, &write);
}

static void
counter_check(const Counter *counter, const Map *map)
{
	if (counter->error == ERRCODE_INVALID_TEXT_REPRESENTATION)
		ereport(ERROR, errcode(counter->error),
				errmsg("the key's value in map \"%s\" is not an integer", map_name(map)),
				errhint("Delete the item, or use another key."));
	if (counter->error != 0)
		ereport(ERROR, errcode(counter->error),
				errmsg("counter in map \"%s\" is out of range for type bigint", map_name(map)),
				errhint("Set or delete the item."));
}

static StoreStatus
increment(const Store *store, const StoreKey *key, void *arg)
{
	Increment *call = arg;
	Ticks now = clock_for_write(call->lifetime);
	int64 number;

	if (!counter_read(&call->counter, store, key, now, &number))
		return STORE_REFUSED;
	if (pg_add_s64_overflow(number, call->delta, &call->result))
	{
		call->counter.error = ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE;
		return STORE_REFUSED;
	}
	return counter_write(&call->counter, store, key, now, call->result,
						 (StoreWrite){.lifetime = call->lifetime, .keep_lifetime = true});
}

Datum
pm_incr(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 3, ACL_SELECT | ACL_WRITE);
	Increment call = {.counter = counter_for(map)};
	MapKey key;

	argument_key_required(fcinfo, &key);
	call.delta = DatumGetInt64(argument_required(fcinfo, 1, "delta"));
	call.lifetime = argument_lifetime(fcinfo, 2, map);

	map_apply(map, &key, true, increment, &call);
	counter_check(&call.counter, map);
	PG_RETURN_INT64(call.result);
}

static int64
nsecs_to_usecs(int64 nsecs)
{
	return (nsecs + NSECS_PER_USEC - 1) / NSECS_PER_USEC;
}

/* How long these units take to refill.  A single one may take a fraction of a nanosecond. */
static int64
refill_time(const RateLimit *call, int64 units)
{
	return units * (call->per / call->max_count) +
		   units * (call->per % call->max_count) / call->max_count;
}

/* The inverse.  The product could overflow, so it is estimated, and then put right. */
static int64
units_refilled_in(const RateLimit *call, int64 time)
{
	int64 units = llrint((double) time / (double) call->per * (double) call->max_count);

	return units - (refill_time(call, units) > time);
}

static StoreStatus
charge_limit(const Store *store, const StoreKey *key, void *arg)
{
	RateLimit *call = arg;

	/* Read under the lock: a caller with an earlier time than the last would be refused wrongly. */
	TimestampTz usecs = Max(GetCurrentTimestamp(), USECS_PER_SEC);
	int64 now = usecs * NSECS_PER_USEC;
	int64 refilled_at;
	int64 debt;
	bool too_far;

	if (!counter_read(&call->counter, store, key, usecs / USECS_PER_TICK, &refilled_at))
		return STORE_REFUSED;

	/* After the clock has stepped back, the debt is cut to what the limit can run up. */
	too_far = refilled_at > now + call->per;
	debt = too_far ? call->per : Max(refilled_at, now) - now;

	call->remaining = units_refilled_in(call, call->per - debt);
	call->allowed = call->cost <= call->remaining;
	if (call->allowed && call->cost > 0)
	{
		debt += Max(refill_time(call, call->cost), 1);
		call->remaining -= call->cost;
	}
	else if (!call->allowed && call->cost <= call->max_count)
		call->wait = Max(debt + refill_time(call, call->cost) - call->per, 1);

	if (!too_far && (!call->allowed || call->cost == 0))
		return STORE_OK;
	return counter_write(&call->counter, store, key, usecs / USECS_PER_TICK, now + debt,
						 (StoreWrite){.lifetime = ticks_from_usecs(nsecs_to_usecs(debt)) + 1});
}

static int64
argument_at_least(FunctionCallInfo fcinfo, int number, const char *name, int32 least)
{
	int32 value = DatumGetInt32(argument_required(fcinfo, number, name));

	if (value < least)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is out of range", name),
				errdetail("It is %d, and must be at least %d.", value, least));
	return value;
}

Datum
pm_rate_limit(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 4, ACL_SELECT | ACL_WRITE);
	RateLimit call = {.counter = counter_for(map)};
	Datum values[3];
	bool nulls[3] = {false};
	MapKey key;

	argument_key_required(fcinfo, &key);
	call.max_count = argument_at_least(fcinfo, 1, "max_count", 1);
	call.per = NSECS_PER_USEC *
			   duration_usecs(DatumGetIntervalP(argument_required(fcinfo, 2, "per")), "per");
	call.cost = argument_at_least(fcinfo, 3, "cost", 0);

	map_apply(map, &key, true, charge_limit, &call);
	counter_check(&call.counter, map);

	values[0] = BoolGetDatum(call.allowed);
	values[1] = Int32GetDatum((int32) call.remaining);
	values[2] = IntervalPGetDatum(interval_from_usecs(nsecs_to_usecs(call.wait)));
	nulls[2] = call.cost > call.max_count; /* no wait is long enough */
	return result_only_row(fcinfo, lengthof(values), values, nulls);
}
