/*
 * scans.h
 *		Records which rows of which tables a running plan depends on.
 */
#ifndef PARTMAP_RESULTS_SCANS_H
#define PARTMAP_RESULTS_SCANS_H

#include "nodes/execnodes.h"

#include "results/recording.h"
#include "results/trigger.h"

/* A condition "column = value" or "column = ANY (value)". */
typedef struct Equality
{
	AttrNumber column;
	Expr *value;
	bool is_array;
	Oid opno;
	Oid collation;
	bool column_is_left;
} Equality;

extern bool scan_is_of_table(const Plan *plan);
extern List *scan_conditions(const Plan *plan);
extern bool scan_equality(const Plan *plan, Node *condition, Equality *equality);
extern Oid scan_hash_for(const TagColumn *column, Oid opno, Oid collation, bool column_is_left);

extern void scans_watch(Recording *recording, EState *executor, PlanState *root,
						const ColumnMask *columns);
extern bool scans_are_watched(const EState *executor, const Recording *recording);
extern void scans_finish(EState *executor);
extern void scans_forget(const Recording *recording);

#endif
