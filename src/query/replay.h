/*
 * replay.h
 *		A statement's rows as bytes, and the plans that return them again.
 */
#ifndef PARTMAP_QUERY_REPLAY_H
#define PARTMAP_QUERY_REPLAY_H

#include "executor/execdesc.h"
#include "lib/stringinfo.h"

#include "ops/bytes.h"
#include "results/reason.h"

/* Keeps a copy of the rows that it passes on. */
typedef struct Capture
{
	DestReceiver receiver;
	DestReceiver *next;
	StringInfoData bytes;
	Size room;
	Reason failure; /* why it has given up, and freed the bytes */
	MemoryContext row_context;
} Capture;

extern void capture_begin(Capture *capture, const QueryDesc *query, Size room);
extern bool replay_has_same_rows(Bytes a, Bytes b);

extern PlannedStmt *replay_placeholder(Query *query, int options, Bytes stored);
extern Query *replay_placeholder_query(const PlannedStmt *plan, int *options);
extern PlannedStmt *replay_plan(const PlannedStmt *original, Bytes stored);

#endif
