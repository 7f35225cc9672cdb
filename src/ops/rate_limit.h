/*
 * rate_limit.h
 *		Rate limits, by the generic cell rate algorithm.
 */
#ifndef PARTMAP_OPS_RATE_LIMIT_H
#define PARTMAP_OPS_RATE_LIMIT_H

#include "ops/counter.h"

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
