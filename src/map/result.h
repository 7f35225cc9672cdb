/*
 * result.h
 *		Builds the rows that set-returning functions give.
 */
#ifndef PARTMAP_MAP_RESULT_H
#define PARTMAP_MAP_RESULT_H

#include "funcapi.h"

extern TupleDesc result_descriptor(FunctionCallInfo fcinfo, int columns);
extern Datum result_only_row(FunctionCallInfo fcinfo, int columns, Datum *values, bool *nulls);
extern Datum result_no_row(FunctionCallInfo fcinfo);

#endif
