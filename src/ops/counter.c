/*
 * counter.c
 *		Counters and rate limits: items that hold integers, changed under one hold of the lock.
 */
#include "postgres.h"

#include <ctype.h>
#include <math.h>

#include "common/int.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "ops/clock.h"
#include "ops/counter.h"
#include "ops/locking.h"

/* A longer text is not taken for an integer, however it is padded. */
#define MAX_INTEGER_TEXT 64

StaticAssertDecl(COUNTER_BYTES >= MAXINT8LEN + 1, "any integer fits, and a space or a terminator");

/* Reads integers that spaces separate, from text that is terminated at "end". */
static CounterProblem
parse_digits(const char *text, const char *end, int64 *numbers, int capacity, int *count)
{
	bool overflow = false;

	*count = 0;
	do
	{
		char *next;

		if (*count == capacity)
			return COUNTER_MALFORMED;
		errno = 0;
		numbers[(*count)++] = strtoi64(text, &next, 10);
		if (next == text || (next < end && !isspace((unsigned char) *next)))
			return COUNTER_MALFORMED;
		overflow |= errno == ERANGE;

		for (text = next; isspace((unsigned char) *text);)
			text++;
	} while (text < end);
	return overflow ? COUNTER_OVERFLOW : COUNTER_FINE;
}

/*
 * Reads a stored value as a list of 1 to "capacity" integers, and sets *count.  Digits are parted,
 * and may be surrounded, by white space.  The buffer needs a spare byte after the value.
 */
CounterProblem
counter_parse(CounterForm form, char *value, uint32 len, int64 *numbers, int capacity, int *count)
{
	if (form == COUNTER_DIGITS)
	{
		value[len] = '\0';
		return parse_digits(value, value + len, numbers, capacity, count);
	}
	*count = (int) (len / sizeof(int64));
	if (len % sizeof(int64) != 0 || *count == 0 || *count > capacity)
		return COUNTER_MALFORMED;
	memcpy(numbers, value, len);
	return COUNTER_FINE;
}

/* The reverse, into a buffer with COUNTER_BYTES for each integer.  Returns the value's length. */
uint32
counter_print(CounterForm form, const int64 *numbers, int count, char *value)
{
	uint32 len = 0;

	if (form == COUNTER_BINARY)
	{
		memcpy(value, numbers, count * sizeof(int64));
		return count * sizeof(int64);
	}
	for (int i = 0; i < count; i++)
	{
		if (i > 0)
			value[len++] = ' ';
		len += pg_lltoa(numbers[i], value + len);
	}
	return len;
}

/* Reads the one integer of a counter, as strictly as the call asks. */
static CounterProblem
parse_counter(const Increment *call, char *value, uint32 len, int64 *number)
{
	char printed[COUNTER_BYTES];
	int count;
	CounterProblem problem = counter_parse(call->form, value, len, number, 1, &count);

	/* Redis accepts exactly the strings that it would print. */
	if (call->strict &&
		(problem != COUNTER_FINE || counter_print(call->form, number, 1, printed) != len ||
		 memcmp(printed, value, len) != 0))
		return COUNTER_MALFORMED;
	return problem;
}

static StoreStatus
increment_item(const Store *store, const StoreKey *key, void *arg)
{
	Increment *call = arg;
	Ticks now = clock_for_write(call->lifetime);
	char value[MAX_INTEGER_TEXT + 1];
	StoreWrite write = {.value = value, .lifetime = call->lifetime, .keep_lifetime = true};
	ItemInfo info;
	int64 number = 0;
	StoreStatus status = shard_read(store, key, now, READ_USE, value, MAX_INTEGER_TEXT, &info);

	if (status == STORE_OK)
		call->problem = parse_counter(call, value, info.value_len, &number);
	else if (status == STORE_SHORT)
		call->problem = COUNTER_MALFORMED;
	else if (status == STORE_WRONG_TYPE)
		return status;
	else if (call->existing_only)
		return status == STORE_EXPIRED ? shard_reap(store, key, now) : STORE_ABSENT;

	if (call->problem == COUNTER_FINE && pg_add_s64_overflow(number, call->delta, &call->result))
		call->problem = COUNTER_OVERFLOW;
	if (call->problem != COUNTER_FINE)
		return STORE_REFUSED;

	write.value_len = counter_print(call->form, &call->result, 1, value);
	return shard_write(store, key, now, &write);
}

/*
 * Adds to a counter, and sets call->result.  OP_REFUSED leaves the item as it was, with the reason
 * in call->problem.  OP_ABSENT comes only with existing_only.  Other statuses are as of op_write().
 */
OpStatus
op_increment(Attachment *attachment, MapKey *key, Increment *call)
{
	call->problem = COUNTER_FINE;
	return op_apply(attachment, key, !call->existing_only, increment_item, call);
}

/*
 * ---- Rate limits, by the generic cell rate algorithm ----
 *
 * A limit gives its units back evenly over its period, so one moment says how many are in use: the
 * moment at which all will be back.  The time until then is the limit's "debt".
 *
 * A key has one limit for each period, all in one item, so that deleting the key resets them all.
 * The item is a list of integers, three for each limit, and lasts until the last debt is paid.
 * That limit comes first.  SQL sees only the first integer of a bigint map's item, so a copy that
 * is made through SQL holds just that moment; the next limit to be charged takes it as its own.
 */

#define NSECS_PER_USEC 1000

/* Times are in nanoseconds, as a fast limit gives a unit back in less than a microsecond. */
typedef struct Limit
{
	int64 refilled_at; /* since the year 2000 */
	int64 period;
	int64 max_count; /* as of the last charge, which sets the pace of the refill */
} Limit;

#define LIMIT_NUMBERS ((int) (sizeof(Limit) / sizeof(int64)))
#define MAX_NUMBERS (RATE_LIMIT_MAX_PERIODS * LIMIT_NUMBERS)
#define MAX_VALUE_BYTES (MAX_NUMBERS * COUNTER_BYTES)

/* The limits of one key. */
typedef struct KeyLimits
{
	int count;
	union
	{
		Limit limits[RATE_LIMIT_MAX_PERIODS];
		int64 numbers[MAX_NUMBERS];
	};
} KeyLimits;

static int64
nsecs_to_usecs(int64 nsecs)
{
	return (nsecs + NSECS_PER_USEC - 1) / NSECS_PER_USEC;
}

/* number * multiplier / divisor, without overflow if the result fits and the two are int32s. */
static int64
scale(int64 number, int64 multiplier, int64 divisor)
{
	return number / divisor * multiplier + number % divisor * multiplier / divisor;
}

/* How long these units take to come back. */
static int64
refill_time(const Limit *limit, int64 units)
{
	return scale(limit->period, units, limit->max_count);
}

/* The inverse.  The product could overflow, so it is estimated, and then put right. */
static int64
units_refilled_in(const Limit *limit, int64 time)
{
	int64 units = llrint((double) time / (double) limit->period * (double) limit->max_count);

	return units - (refill_time(limit, units) > time);
}

/* A unit that is only partly back counts as in use. */
static int64
units_in_use(const Limit *limit, int64 now)
{
	return limit->max_count - units_refilled_in(limit, limit->period - (limit->refilled_at - now));
}

static bool
is_valid(const Limit *limit)
{
	return limit->period >= NSECS_PER_USEC &&
		   limit->period <= MAX_LIFETIME_USECS * NSECS_PER_USEC && limit->max_count >= 1 &&
		   limit->max_count <= PG_INT32_MAX;
}

/* Reads the key's limits that have a debt.  A lone moment is taken to belong to "asked". */
static CounterProblem
read_limits(const Store *store, const StoreKey *key, CounterForm form, const Limit *asked,
			int64 now, KeyLimits *all)
{
	char value[MAX_VALUE_BYTES + 1];
	ItemInfo info;
	StoreStatus status = shard_read(store, key, now / NSECS_PER_USEC / USECS_PER_TICK, READ_USE,
									value, MAX_VALUE_BYTES, &info);
	CounterProblem problem;
	int numbers;

	all->count = 0;
	if (status != STORE_OK)
		return status == STORE_SHORT ? COUNTER_MALFORMED : COUNTER_FINE;
	problem = counter_parse(form, value, info.value_len, all->numbers, MAX_NUMBERS, &numbers);
	if (problem != COUNTER_FINE)
		return problem;

	if (numbers == 1)
	{
		all->limits[0].period = asked->period;
		all->limits[0].max_count = asked->max_count;
		numbers = LIMIT_NUMBERS;
	}
	if (numbers % LIMIT_NUMBERS != 0)
		return COUNTER_MALFORMED;
	for (int i = 0; i < numbers / LIMIT_NUMBERS; i++)
	{
		if (!is_valid(&all->limits[i]))
			return COUNTER_MALFORMED;
		if (all->limits[i].refilled_at > now)
			all->limits[all->count++] = all->limits[i];
	}
	return COUNTER_FINE;
}

/* After the clock has stepped back, cuts each debt to what its limit can run up.  True if any. */
static bool
cut_debts(KeyLimits *all, int64 now)
{
	bool cut = false;

	for (int i = 0; i < all->count; i++)
	{
		Limit *limit = &all->limits[i];

		if (limit->refilled_at - now > limit->period)
		{
			limit->refilled_at = now + limit->period;
			cut = true;
		}
	}
	return cut;
}

/* Stores a key's limits, with the one that is refilled last in front, to expire when it is. */
static StoreStatus
write_limits(const Store *store, const StoreKey *key, CounterForm form, int64 now, KeyLimits *all)
{
	char value[MAX_VALUE_BYTES];
	StoreWrite write = {.value = value};
	Limit *first = &all->limits[0];

	for (int i = 1; i < all->count; i++)
	{
		Limit other = all->limits[i];

		if (other.refilled_at > first->refilled_at)
		{
			all->limits[i] = *first;
			*first = other;
		}
	}
	write.value_len = counter_print(form, all->numbers, all->count * LIMIT_NUMBERS, value);

	/* The extra tick makes up for the part of the present one that has passed. */
	write.lifetime = ticks_from_usecs(nsecs_to_usecs(first->refilled_at - now)) + 1;
	return shard_write(store, key, now / NSECS_PER_USEC / USECS_PER_TICK, &write);
}

/* Fills in the call's results.  If it takes units, returns true and updates the limit. */
static bool
decide(RateLimit *call, Limit *limit, int64 now)
{
	Limit charged = {.period = limit->period, .max_count = call->max_count};
	int64 debt = limit->refilled_at - now;
	int64 used = units_in_use(limit, now);

	call->remaining = (int32) Max(call->max_count - used, 0);
	call->allowed = call->cost <= call->remaining;
	call->wait_usecs = 0;
	if (!call->allowed && call->cost <= call->max_count)
	{
		/* So many of the stored limit's units must be back to leave room for the cost. */
		int64 needed = limit->max_count - (call->max_count - call->cost);

		call->wait_usecs =
			nsecs_to_usecs(Max(refill_time(limit, needed) - (limit->period - debt), 1));
	}
	if (!call->allowed || call->cost == 0)
		return false;

	/* The same units come back at the new pace.  Rounding must not add one to them. */
	if (limit->max_count != charged.max_count)
		debt = Min(scale(debt, limit->max_count, charged.max_count), refill_time(&charged, used));
	charged.refilled_at = now + debt + Max(refill_time(&charged, call->cost), 1);
	call->remaining -= call->cost;
	*limit = charged;
	return true;
}

/* Call under the lock: a caller with an earlier time than the last would be refused wrongly. */
static int64
read_clock(void)
{
	return Max(GetCurrentTimestamp(), USECS_PER_SEC) * NSECS_PER_USEC;
}

/* The place of the limit with that period, or the count of limits if there is none. */
static int
find_period(const KeyLimits *all, int64 period)
{
	int place = 0;

	while (place < all->count && all->limits[place].period != period)
		place++;
	return place;
}

static StoreStatus
charge_item(const Store *store, const StoreKey *key, void *arg)
{
	RateLimit *call = arg;
	int64 now = read_clock();
	Limit limit = {now, call->period_usecs * NSECS_PER_USEC, call->max_count};
	KeyLimits all;
	bool changed;
	int place;

	call->problem = read_limits(store, key, call->form, &limit, now, &all);
	if (call->problem != COUNTER_FINE)
		return STORE_REFUSED;
	changed = cut_debts(&all, now);

	place = find_period(&all, limit.period);
	if (place < all.count)
		limit = all.limits[place];

	if (decide(call, &limit, now))
	{
		if (place == RATE_LIMIT_MAX_PERIODS)
		{
			call->problem = COUNTER_TOO_MANY_PERIODS;
			return STORE_REFUSED;
		}
		all.limits[place] = limit;
		all.count = Max(all.count, place + 1);
		changed = true;
	}
	return changed && call->cost > 0 ? write_limits(store, key, call->form, now, &all) : STORE_OK;
}

/*
 * Takes the cost from the key's limit for this period, if the limit allows it.  Either way the
 * result is OP_OK, with the answer in the call.  OP_REFUSED means that there is no answer, for the
 * reason in call->problem.  Other statuses are as of op_write().  A cost of 0 never writes.
 */
OpStatus
op_rate_limit(Attachment *attachment, MapKey *key, RateLimit *call)
{
	OpStatus status;

	call->problem = COUNTER_FINE;
	status = op_apply(attachment, key, call->cost > 0, charge_item, call);
	if (status == OP_ABSENT)
	{
		/* The map has no segment, so none of the limit is in use. */
		call->allowed = true;
		call->remaining = call->max_count;
		call->wait_usecs = 0;
		return OP_OK;
	}
	if (status == OP_TOO_LARGE)
	{
		call->problem = COUNTER_TOO_MANY_PERIODS;
		return OP_REFUSED;
	}
	return status;
}

static StoreStatus
refund_item(const Store *store, const StoreKey *key, void *arg)
{
	RateLimit *call = arg;
	int64 now = read_clock();
	Limit asked = {now, call->period_usecs * NSECS_PER_USEC, call->max_count};
	KeyLimits all;
	Limit *limit;
	int64 used;
	int place;

	call->problem = read_limits(store, key, call->form, &asked, now, &all);
	if (call->problem != COUNTER_FINE)
		return STORE_REFUSED;
	(void) cut_debts(&all, now);
	place = find_period(&all, asked.period);
	if (place == all.count)
		return STORE_ABSENT;

	limit = &all.limits[place];
	used = Max(units_in_use(limit, now) - call->cost, 0);
	call->remaining = (int32) Max(call->max_count - used, 0);
	if (call->cost == 0)
		return STORE_OK;

	/* The limit keeps its pace.  Rounding must not leave a unit more in use. */
	limit->refilled_at =
		Min(limit->refilled_at - refill_time(limit, Min(call->cost, limit->max_count)),
			now + refill_time(limit, used));
	if (limit->refilled_at <= now)
		*limit = all.limits[--all.count];
	return all.count > 0 ? write_limits(store, key, call->form, now, &all)
						 : shard_delete(store, key, now / NSECS_PER_USEC / USECS_PER_TICK);
}

/*
 * Gives the cost back to the key's limit for this period, as far as it is in use, and sets
 * call->remaining.  The statuses are as of op_rate_limit().  It never makes an item.
 */
OpStatus
op_rate_refund(Attachment *attachment, MapKey *key, RateLimit *call)
{
	OpStatus status;

	call->problem = COUNTER_FINE;
	call->remaining = call->max_count;
	status = op_apply(attachment, key, false, refund_item, call);
	return status == OP_ABSENT ? OP_OK : status;
}
