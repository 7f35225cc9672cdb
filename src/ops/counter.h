/*
 * counter.h
 *		Counters: items that hold an integer, which is changed under one hold of the lock.
 */
#ifndef PARTMAP_OPS_COUNTER_H
#define PARTMAP_OPS_COUNTER_H

#include "ops/write.h"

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

#endif
