/*
 * judge.h
 *		Finds what the code of a plan can read or do, beside scanning tables.
 */
#ifndef PARTMAP_RESULTS_JUDGE_H
#define PARTMAP_RESULTS_JUDGE_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"

#include "results/recording.h"

/* Gives the value that a parameter has had all along, or returns false. */
typedef bool (*ParameterReader)(void *source, int number, NullableDatum *value);

extern ColumnMask *judge_plan(Recording *recording, const PlannedStmt *statement,
							  ParameterReader read, void *source);
extern void judge_type(Recording *recording, Oid type);
extern void judge_printing(Recording *recording, Oid type);
extern void judge_conversion(Recording *recording, Oid from, Oid to, bool may_be_now);

extern bool parameter_from_list(void *list, int number, NullableDatum *value);
extern bool has_clock_literal(Query *query, const char *source);
extern bool inlines_clock_literal(Oid function);

#endif
