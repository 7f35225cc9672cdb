/*
 * rows.c
 *		Builds the rows that SQL gets, of items and of other results.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"
#include "nodes/plannodes.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"

#include "map/rows.h"
#include "types/interval.h"

/* ---- The results of set-returning functions ---- */

/* What result_only_row() keeps in fn_extra. */
typedef struct CallSite
{
	TupleDesc descriptor;
	bool needs_tuplestore;
} CallSite;

/* The caller's ReturnSetInfo.  An error if it cannot take a materialized set. */
static ReturnSetInfo *
set_info(FunctionCallInfo fcinfo)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;

	if (set == NULL || !IsA(set, ReturnSetInfo) || (set->allowedModes & SFRM_Materialize) == 0)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("set-valued function called in context that cannot accept a set"));
	return set;
}

/* The function's row type, in the current memory context. */
TupleDesc
result_descriptor(FunctionCallInfo fcinfo, int columns)
{
	TupleDesc descriptor;

	if (get_call_result_type(fcinfo, NULL, &descriptor) != TYPEFUNC_COMPOSITE ||
		descriptor->natts != columns)
		elog(ERROR, "the function's result type is not the one that partmap declared");
	return BlessTupleDesc(descriptor);
}

static List *
child_plans(const Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_Append:
			return ((const Append *) plan)->appendplans;
		case T_MergeAppend:
			return ((const MergeAppend *) plan)->mergeplans;
		case T_SubqueryScan:
			return list_make1(((const SubqueryScan *) plan)->subplan);
		default:
			return list_make2(plan->lefttree, plan->righttree);
	}
}

/* The target list that has this call, in any of the plans, which may be NULL.  Else NIL. */
static List *
find_select_list(List *plans, const Node *call)
{
	ListCell *cell;
	ListCell *entry;

	check_stack_depth();
	foreach(cell, plans)
	{
		const Plan *plan = lfirst(cell);
		List *found;

		if (plan == NULL)
			continue;
		foreach(entry, IsA(plan, ProjectSet) ? plan->targetlist : NIL)
		{
			if ((Node *) lfirst_node(TargetEntry, entry)->expr == call)
				return plan->targetlist;
		}
		found = find_select_list(child_plans(plan), call);
		if (found != NIL)
			return found;
	}
	return NIL;
}

/* Whether it returns a set, other than ours that have at most one row. */
static bool
may_give_many_rows(const Expr *expression)
{
	char *library;
	char *symbol;

	if (IsA(expression, OpExpr))
		return ((const OpExpr *) expression)->opretset;
	if (!IsA(expression, FuncExpr) || !((const FuncExpr *) expression)->funcretset)
		return false;
	fmgr_symbol(((const FuncExpr *) expression)->funcid, &library, &symbol);
	return symbol == NULL ||
		   (strcmp(symbol, "pm_item") != 0 && strcmp(symbol, "pm_rate_limit") != 0);
}

/* Whether the call may stand in a select list beside a set of more than one row. */
static bool
may_have_longer_neighbour(const ReturnSetInfo *set, const Node *call)
{
	const EState *statement = set->econtext->ecxt_estate;
	List *select_list;
	ListCell *cell;

	if ((set->allowedModes & SFRM_Materialize_Preferred) != 0) /* it is in FROM */
		return false;
	if (statement == NULL || statement->es_plannedstmt == NULL)
		return true;
	select_list = find_select_list(
		lcons(statement->es_plannedstmt->planTree, list_copy(statement->es_plannedstmt->subplans)),
		call);
	foreach(cell, select_list)
	{
		if (may_give_many_rows(lfirst_node(TargetEntry, cell)->expr))
			return true;
	}
	return select_list == NIL;
}

/*
 * Returns a set of one row.  Uses fn_extra.
 *
 * Each way to return it has a flaw in a select list.  After ExprSingleResult, the function is
 * called again for each further row of another set.  After a tuplestore, the executor comes back to
 * find the set's end, and then evaluates the list's plain expressions again, such as a pm_incr().
 * Any longer set makes it do that anyway, so the tuplestore is used only beside one.
 */
Datum
result_only_row(FunctionCallInfo fcinfo, int columns, Datum *values, bool *nulls)
{
	ReturnSetInfo *set = set_info(fcinfo);
	CallSite *site = fcinfo->flinfo->fn_extra;
	MemoryContext context;

	if (site == NULL)
	{
		bool needs_tuplestore = may_have_longer_neighbour(set, fcinfo->flinfo->fn_expr);

		context = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
		site = palloc(sizeof(CallSite));
		*site = (CallSite){result_descriptor(fcinfo, columns), needs_tuplestore};
		fcinfo->flinfo->fn_extra = site;
		MemoryContextSwitchTo(context);
	}
	if (!site->needs_tuplestore)
	{
		set->isDone = ExprSingleResult;
		return HeapTupleGetDatum(heap_form_tuple(site->descriptor, values, nulls));
	}

	/* The executor frees both. */
	context = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
	set->returnMode = SFRM_Materialize;
	set->setDesc = CreateTupleDescCopy(site->descriptor);
	set->setResult =
		tuplestore_begin_heap((set->allowedModes & SFRM_Materialize_Random) != 0, false, work_mem);
	MemoryContextSwitchTo(context);

	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	return (Datum) 0;
}

/* Returns an empty set. */
Datum
result_no_row(FunctionCallInfo fcinfo)
{
	set_info(fcinfo)->isDone = ExprEndResult;
	PG_RETURN_NULL();
}

/* ---- An item as the columns of a row ---- */

/* Any column but the value, of an item that has just been read with this key. */
Datum
item_column(MapColumn column, const MapKey *key, const ItemInfo *info, bool *is_null)
{
	*is_null = false;
	switch (column)
	{
		case COLUMN_KEY:
			return PointerGetDatum(
				cstring_to_text_with_len(key->located.data, (int) key->located.len));
		case COLUMN_TTL:
			*is_null = info->lifetime == TICKS_FOREVER;
			return IntervalPGetDatum(interval_from_usecs((int64) info->lifetime * USECS_PER_TICK));
		case COLUMN_EXPIRES_AT:
			*is_null = info->deadline == TICKS_FOREVER;
			return TimestampTzGetDatum(ticks_to_timestamp(info->deadline));
		case COLUMN_UPDATED_AT:
			return TimestampTzGetDatum(info->updated_at * USECS_PER_SEC);
		case COLUMN_ACCESSED_AT:
			return TimestampTzGetDatum(info->accessed_at * USECS_PER_SEC);
		case COLUMN_ACCESS_COUNT:
			return Int64GetDatum((int64) info->access_count);
		case COLUMN_VERSION:
			return Int64GetDatum((int64) info->version);
		case COLUMN_ORIGIN:
			return CStringGetTextDatum(cluster_name);
		case COLUMN_SIZE:
			return Int32GetDatum((int32) info->value_len);
		case COLUMN_SHARD:
			return Int32GetDatum((int32) key->located.shard);
		case COLUMN_VALUE:
			break;
	}
	elog(ERROR, "unexpected column %d of a map", column);
}
