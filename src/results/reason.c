/*
 * reason.c
 *		Why a call was no hit.
 */
#include "postgres.h"

#include "results/reason.h"

/* The cause in words, with its cure.  The detail may be NULL. */
const char *
reason_explain(Reason reason, const char *detail)
{
	if (reason == REASON_UNSETTLED)
		return "a change to the rows was not yet visible. Keep writing transactions short.";
	return "the cache could not be used. The view pm_memoized says why.";
}
