/*
 * counter.c
 *		Counters: items that hold an integer, which is changed under one hold of the lock.
 */
#include "postgres.h"

#include <ctype.h>

#include "common/int.h"
#include "utils/builtins.h"

#include "ops/clock.h"
#include "ops/counter.h"

/* A longer text is not taken for an integer, however it is padded. */
#define MAX_INTEGER_TEXT 64

StaticAssertDecl(COUNTER_BYTES >= MAXINT8LEN + 1, "any integer fits, and a space or a terminator");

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
