/*
 * stats.h
 *		Counts the hits, misses and bypasses of each memoized function and each kind of statement.
 *
 * Counts are kept in the backend, and added to shared rows when its transaction ends.  Lack of
 *memory loses them quietly.  A subject's first count in a backend may run a subtransaction, so none
 *of this is for parallel mode.
 */
#ifndef PARTMAP_RESULTS_STATS_H
#define PARTMAP_RESULTS_STATS_H

#include "nodes/pg_list.h"

#include "ops/bytes.h"
#include "results/reason.h"

/* A function, or else a kind of statement. */
typedef struct ResultSubject
{
	Oid function;    /* the memoized one, not its wrapper; InvalidOid for a statement */
	uint64 query_id; /* the same for all statements of a kind */
	Bytes text;      /* of the statement; read only when its row is made */
} ResultSubject;

/* A row of pm_result_stats. */
typedef struct ResultStats
{
	Oid function;
	char *text; /* NULL for a function */
	uint64 hits;
	uint64 misses;
	uint64 bypasses;
	double saved_ms;
	const char *reason; /* or NULL */
} ResultStats;

/* The detail, such as a table's name, may be NULL.  It is copied, and cut to DETAIL_BYTES. */
#define DETAIL_BYTES 128

extern void result_stats_hit(const ResultSubject *subject, uint64 saved_ns);
extern void result_stats_miss(const ResultSubject *subject, Reason reason, const char *detail);
extern void result_stats_bypass(const ResultSubject *subject, Reason reason, const char *detail);

extern void result_stats_flush(void);
extern List *result_stats_list(void);
extern void result_stats_reset(Oid function);

#endif
