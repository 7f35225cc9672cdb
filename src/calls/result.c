/*
 * result.c
 *		Builds the rows that set-returning functions give.
 */
#include "postgres.h"

#include "access/htup_details.h"

#include "calls/result.h"

static ReturnSetInfo *
set_info(FunctionCallInfo fcinfo)
{
	if (fcinfo->resultinfo == NULL || !IsA(fcinfo->resultinfo, ReturnSetInfo))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("set-valued function called in context that cannot accept a set"));
	return (ReturnSetInfo *) fcinfo->resultinfo;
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

/* Returns a set of one row, in one call.  Keeps the row type in fn_extra. */
Datum
result_only_row(FunctionCallInfo fcinfo, int columns, Datum *values, bool *nulls)
{
	set_info(fcinfo)->isDone = ExprSingleResult;
	if (fcinfo->flinfo->fn_extra == NULL)
	{
		MemoryContext context = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);

		fcinfo->flinfo->fn_extra = result_descriptor(fcinfo, columns);
		MemoryContextSwitchTo(context);
	}
	return HeapTupleGetDatum(heap_form_tuple(fcinfo->flinfo->fn_extra, values, nulls));
}

Datum
result_no_row(FunctionCallInfo fcinfo)
{
	set_info(fcinfo)->isDone = ExprEndResult;
	PG_RETURN_NULL();
}
