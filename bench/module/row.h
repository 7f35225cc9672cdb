/*
 * row.h
 *		The result of a function with OUT parameters.
 */
#ifndef BENCH_ROW_H
#define BENCH_ROW_H

#include "access/htup_details.h"
#include "funcapi.h"

#define MAX_COLUMNS 8

static inline Datum
make_row(FunctionCallInfo fcinfo, Datum *values)
{
	bool nulls[MAX_COLUMNS] = {0};
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "the function must return a row");
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(columns), values, nulls));
}

#endif
