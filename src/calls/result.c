/*
 * result.c
 *		Builds the rows that set-returning functions give.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/tuplestore.h"

#include "calls/result.h"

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

/*
 * Returns a set of one row.  Keeps the row type in fn_extra.
 *
 * The row goes into a tuplestore.  ExprSingleResult would be simpler, but in a select list it has
 * the function called again for each row of any other set-returning function.
 */
Datum
result_only_row(FunctionCallInfo fcinfo, int columns, Datum *values, bool *nulls)
{
	ReturnSetInfo *set = set_info(fcinfo);
	MemoryContext context = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);

	if (fcinfo->flinfo->fn_extra == NULL)
		fcinfo->flinfo->fn_extra = result_descriptor(fcinfo, columns);

	/* The executor frees both. */
	MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
	set->returnMode = SFRM_Materialize;
	set->setDesc = CreateTupleDescCopy(fcinfo->flinfo->fn_extra);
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
