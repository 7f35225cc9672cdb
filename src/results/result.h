/*
 * result.h
 *		Finds and stores the results of functions and statements.
 *
 * A caller begins a Request, adds its arguments to the key, and looks for a result.  Unless that is
 * a hit or a bypass, it runs the code under the request's recording, and then stores its bytes.
 */
#ifndef PARTMAP_RESULTS_RESULT_H
#define PARTMAP_RESULTS_RESULT_H

#include "lib/stringinfo.h"

#include "results/recorder.h"
#include "results/stats.h"

typedef enum Outcome
{
	OUTCOME_HIT,
	OUTCOME_RECORD, /* run it under the recording */
	OUTCOME_BYPASS,
} Outcome;

typedef struct Request
{
	/* Set by the caller. */
	ResultSubject subject;
	Oid map;     /* InvalidOid for a statement */
	int64 clock; /* the age in microseconds that a result which read the clock may reach */

	Cause cause; /* why it is no hit */
	StampView view;
	Bytes found; /* the bytes of a hit, until the next request */
	bool found_by_clock;
	uint64 run_ns; /* what a hit's run took, or this one has so far */

	/* After OUTCOME_RECORD. */
	Recording *recording;
	Size room; /* for the bytes */
	Bytes key;
	uint64 generation;
} Request;

static inline void
bytes_take(Bytes *bytes, void *target, Size size)
{
	Assert(bytes->len >= size);
	memcpy(target, bytes->data, size);
	bytes->data += size;
	bytes->len -= size;
}

extern bool result_begin(Request *request, Snapshot snapshot);
extern bool result_add_bytes(const void *data, Size size);
extern bool result_add_datum(NullableDatum datum, int16 length, bool by_value);
extern bool result_peek(Request *request);
extern Outcome result_find(Request *request, MemoryContext context);
extern void result_run(Request *request, void (*work)(void *arg), void *arg);
extern bool result_finish(Request *request, Bytes bytes, Reason failure);
extern void result_count(Request *request);

extern void result_end_locks(void);
extern List *result_unwatched_tables(Oid function);
extern const char *result_oldest_transaction(const StampView *view);
extern void result_require_memory(Oid map);

#endif
