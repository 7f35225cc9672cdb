/*
 * counter.h
 *		Counters and rate limits: items that hold integers, changed under one hold of the lock.
 */
#ifndef PARTMAP_OPS_COUNTER_H
#define PARTMAP_OPS_COUNTER_H

#include "ops/ops.h"

/* How a map's items hold integers. */
typedef enum CounterForm
{
	COUNTER_DIGITS, /* in decimal ASCII: text and bytea maps */
	COUNTER_BINARY, /* as an int64: bigint maps */
} CounterForm;

/* Why an operation on a counter was refused. */
typedef enum CounterProblem
{
	COUNTER_FINE,
	COUNTER_MALFORMED,        /* the item holds something else */
	COUNTER_OVERFLOW,         /* a number is beyond an int64 */
	COUNTER_TOO_MANY_PERIODS, /* a rate limit's key has no room for another period */
} CounterProblem;

typedef struct Increment
{
	CounterForm form;
	int64 delta;
	Ticks lifetime;     /* of a new item; one that is present keeps its deadline */
	bool existing_only; /* an absent key stays absent, instead of starting from 0 */

	/*
	 * Reads digits as Redis does: no spaces, plus sign, leading zeros or "-0", and a stored number
	 * beyond an int64 is malformed.
	 */
	bool strict;

	/* Results. */
	int64 result;
	CounterProblem problem;
} Increment;

/* Bytes that one integer may take in either form, with the space that follows it. */
#define COUNTER_BYTES 21

extern OpStatus op_increment(Attachment *attachment, MapKey *key, Increment *call);

extern CounterProblem counter_parse(CounterForm form, char *value, uint32 len, int64 *numbers,
									int capacity, int *count);
extern uint32 counter_print(CounterForm form, const int64 *numbers, int count, char *value);

/* How many limits with different periods one key can have in use.  It bounds the lock's hold. */
#define RATE_LIMIT_MAX_PERIODS 128

typedef struct RateLimit
{
	CounterForm form;
	int32 max_count;    /* at least 1 */
	int64 period_usecs; /* from 1 to MAX_LIFETIME_USECS */
	int32 cost;         /* at least 0 */

	/* Results. */
	bool allowed;
	int32 remaining;
	int64 wait_usecs; /* until the cost would be allowed; 0 if it was, or never can be */
	CounterProblem problem;
} RateLimit;

extern OpStatus op_rate_limit(Attachment *attachment, MapKey *key, RateLimit *call);
extern OpStatus op_rate_refund(Attachment *attachment, MapKey *key, RateLimit *call);

#endif
