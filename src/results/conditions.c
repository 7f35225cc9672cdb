/*
 * conditions.c
 *		Finds the conditions of a scan that a tag can stand for.
 */
#include "postgres.h"

#include "access/hash.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "results/builtins.h"
#include "results/conditions.h"

bool
scan_is_of_table(const Plan *plan)
{
	return IsA(plan, SeqScan) || IsA(plan, IndexScan) || IsA(plan, IndexOnlyScan) ||
		   IsA(plan, BitmapHeapScan);
}

List *
scan_index_conditions(const Plan *plan)
{
	return IsA(plan, IndexScan)        ? ((IndexScan *) plan)->indexqualorig
		   : IsA(plan, IndexOnlyScan)  ? ((IndexOnlyScan *) plan)->recheckqual
		   : IsA(plan, BitmapHeapScan) ? ((BitmapHeapScan *) plan)->bitmapqualorig
									   : NIL;
}

/* All that is true of the rows that a scan of a table returns, the index's conditions first. */
List *
scan_conditions(const Plan *plan)
{
	return list_concat_copy(scan_index_conditions(plan), plan->qual);
}

/* The Var that an expression is, or NULL. */
Var *
scan_plain_var(Node *node)
{
	while (IsA(node, RelabelType))
		node = (Node *) ((RelabelType *) node)->arg;
	return IsA(node, Var) && ((Var *) node)->varattno > 0 ? (Var *) node : NULL;
}

/* The column of its table that an expression of a scan is, or 0. */
AttrNumber
scan_column_of(const Plan *plan, Node *node)
{
	const Var *var = scan_plain_var(node);

	if (var != NULL && var->varno == INDEX_VAR)
		var =
			scan_plain_var((Node *) list_nth_node(TargetEntry, ((IndexOnlyScan *) plan)->indextlist,
												  var->varattno - 1)
							   ->expr);
	return var != NULL ? var->varattno : InvalidAttrNumber;
}

/* Whether a condition of a scan compares a column with something else.  It need not be by "=". */
bool
scan_equality(const Plan *plan, Node *condition, Equality *equality)
{
	const OpExpr *pair = (OpExpr *) condition;
	const ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) condition;

	if (IsA(condition, ScalarArrayOpExpr) && any->useOr)
		*equality = (Equality){scan_column_of(plan, linitial(any->args)),
							   lsecond(any->args),
							   true,
							   any->opno,
							   any->inputcollid,
							   true};
	else if (!IsA(condition, OpExpr) || list_length(pair->args) != 2)
		return false;
	else if (scan_column_of(plan, linitial(pair->args)) != InvalidAttrNumber)
		*equality = (Equality){scan_column_of(plan, linitial(pair->args)),
							   lsecond(pair->args),
							   false,
							   pair->opno,
							   pair->inputcollid,
							   true};
	else
		*equality = (Equality){scan_column_of(plan, lsecond(pair->args)),
							   linitial(pair->args),
							   false,
							   pair->opno,
							   pair->inputcollid,
							   false};
	return equality->column != InvalidAttrNumber && !contain_var_clause((Node *) equality->value);
}

bool
collation_is_deterministic(Oid collation)
{
	return !OidIsValid(collation) || collation == DEFAULT_COLLATION_OID ||
		   get_collation_isdeterministic(collation);
}

/* The function that hashes a value as the trigger hashes a column that equals it, or InvalidOid. */
Oid
scan_hash_for(const TagColumn *column, Oid opno, Oid collation, bool column_is_left)
{
	Oid types[2];

	if (!op_in_opfamily(opno, column->family) ||
		(collation != column->collation &&
		 !(collation_is_deterministic(collation) && collation_is_deterministic(column->collation))))
		return InvalidOid;
	op_input_types(opno, &types[0], &types[1]);

	/* The hash function of "name" ignores collations. */
	if ((types[0] == NAMEOID || types[1] == NAMEOID) && !collation_is_deterministic(collation))
		return InvalidOid;
	return get_opfamily_proc(column->family, types[column_is_left], types[column_is_left],
							 HASHSTANDARD_PROC);
}

static bool
runs_code(Oid function, void *unused)
{
	return (function_behaviour(function) & RUNS_CODE) != 0 ||
		   func_volatile(function) == PROVOLATILE_VOLATILE;
}

/* Whether evaluating a value once more could have an effect, or give another result. */
static bool
is_unfit(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	return IsA(node, SubPlan) || IsA(node, CoerceToDomain) ||
		   check_functions_in_node(node, runs_code, NULL) ||
		   expression_tree_walker(node, is_unfit, NULL);
}

/* Fills in a key from the first condition that gives the column a value.  Returns its rank, or 0.
 */
static int
find_key(const Plan *plan, List *conditions, const TagColumn *column, Key *key)
{
	ListCell *cell;

	foreach(cell, conditions)
	{
		Equality equality;
		Oid hash;

		if (!scan_equality(plan, lfirst(cell), &equality) || equality.column != column->number)
			continue;
		hash = scan_hash_for(column, equality.opno, equality.collation, equality.column_is_left);
		if (!OidIsValid(hash) || is_unfit((Node *) equality.value, NULL))
			continue;
		*key = (Key){
			.value = equality.value, .is_array = equality.is_array, .collation = column->collation};
		fmgr_info(hash, &key->hash);

		/* A value that varies, or that the planner took to an index, is likely to select more. */
		return 4 + !IsA(equality.value, Const) +
			   2 * list_member_ptr(scan_index_conditions(plan), lfirst(cell));
	}
	return 0;
}

/* The lookup that these conditions, which are all true, select the fewest rows by.  Or NULL. */
Lookup *
scan_best_lookup(const Plan *plan, List *conditions, List *lists, bool *unique)
{
	Lookup *best = NULL;
	int best_rank = 0;
	ListCell *cell;

	foreach(cell, lists)
	{
		const TagColumns *list = lfirst(cell);
		Lookup lookup = {.start = list->start};
		int rank = list->unique ? 100 : 0;

		for (int one = 1; one > 0 && lookup.count<list->count; lookup.count += one> 0)
			rank += one = find_key(plan, conditions, &list->columns[lookup.count],
								   &lookup.keys[lookup.count]);
		if (lookup.count < list->count || rank <= best_rank)
			continue;
		best = memcpy(best != NULL ? best : palloc(sizeof(Lookup)), &lookup, sizeof(Lookup));
		best_rank = rank;
		*unique = list->unique;
	}
	return best;
}
