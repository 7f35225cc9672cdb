/*
 * reason.h
 *		Why a call or a statement was no hit.
 */
#ifndef PARTMAP_RESULTS_REASON_H
#define PARTMAP_RESULTS_REASON_H

typedef enum Reason
{
	REASON_NONE, /* a result had yet to be stored */

	/* Of a miss. */
	REASON_ROWS_CHANGED,
	REASON_TABLE_CHANGED,
	REASON_EXPIRED,
	REASON_TOO_LARGE,
	REASON_UNFINISHED,
	REASON_NOT_REPEATED,

	/* Of a bypass, by the caller's state or the server's. */
	REASON_UNSETTLED,
	REASON_OLD_TRANSACTION,
	REASON_OWN_WRITE,
	REASON_CATALOG_CHANGE,
	REASON_SERIALIZABLE,
	REASON_STANDBY,
	REASON_NO_MEMORY,
	REASON_NOT_SEALED,
	REASON_ARGUMENT,
	REASON_CHEAP,

	/* Of a bypass, by what the run did. */
	REASON_WRITES,
	REASON_LOCKS,
	REASON_UTILITY,
	REASON_NOTICE,
	REASON_CAUGHT_ERROR,
	REASON_SEQUENCE,
	REASON_CATALOG,
	REASON_MAP,
	REASON_UNWATCHED,
	REASON_UNWATCHABLE,
	REASON_CLOCK,
	REASON_FUNCTION,
	REASON_CURSOR,
	REASON_PARALLEL,
	REASON_RECORD,
	REASON_CONSTRUCT,
} Reason;

/* A reason with the name of what it concerns, or NULL. */
typedef struct Cause
{
	Reason reason;
	const char *detail;
} Cause;

static inline bool
reason_is_of_miss(Reason reason)
{
	return reason < REASON_UNSETTLED;
}

extern const char *reason_explain(Reason reason, const char *detail);

#endif
