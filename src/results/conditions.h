/*
 * conditions.h
 *		Finds the conditions of a scan that a tag can stand for.
 */
#ifndef PARTMAP_RESULTS_CONDITIONS_H
#define PARTMAP_RESULTS_CONDITIONS_H

#include "nodes/execnodes.h"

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

/* The value, or the array of values, that one column must equal. */
typedef struct Key
{
	Expr *value;
	ExprState *state;
	bool is_array;
	FmgrInfo hash;
	Oid collation;
} Key;

/* One way in which a scan finds rows: by the values of one of the trigger's lists of columns. */
typedef struct Lookup
{
	uint64 start;
	int count;
	Key keys[MAX_TAG_COLUMNS];
} Lookup;

extern bool scan_is_of_table(const Plan *plan);
extern List *scan_conditions(const Plan *plan);
extern bool scan_equality(const Plan *plan, Node *condition, Equality *equality);
extern Oid scan_hash_for(const TagColumn *column, Oid opno, Oid collation, bool column_is_left);
extern Lookup *scan_best_lookup(const Plan *plan, List *conditions, List *lists, bool *unique);

extern List *scan_index_conditions(const Plan *plan);
extern Var *scan_plain_var(Node *node);
extern AttrNumber scan_column_of(const Plan *plan, Node *node);
extern bool collation_is_deterministic(Oid collation);

#endif
