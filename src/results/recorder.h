/*
 * recorder.h
 *		Runs code while recording what it reads and does.
 */
#ifndef PARTMAP_RESULTS_RECORDER_H
#define PARTMAP_RESULTS_RECORDER_H

#include "executor/execdesc.h"
#include "parser/parse_node.h"

#include "results/recording.h"

/* The recording of the innermost run that is under way, or NULL. */
extern Recording *current_recording;

extern Recording *recorder_begin(MemoryContext parent, bool may_read_clock);
extern void recorder_run(Recording *recording, void (*work)(void *arg), void *arg);
extern void recorder_stop(Recording *recording);

/* For the hooks. */
extern void recorder_note_parse(ParseState *state, Query *query);
extern void recorder_plan(void (*plan)(void *arg), void *arg);
extern void recorder_note_function(Oid function);
extern ColumnMask *recorder_before_executor(QueryDesc *query);
extern void recorder_after_executor(QueryDesc *query, ColumnMask *columns);
extern void recorder_note_utility(const PlannedStmt *statement);
extern void recorder_note_log(const ErrorData *message);
extern void recorder_note_rollback(void);

#endif
