/*
 * handler.c
 *		The handler of the foreign data wrapper.
 */
#include "postgres.h"

#include "fmgr.h"

#include "fdw/fdw.h"

PG_FUNCTION_INFO_V1(partmap_handler);

Datum
partmap_handler(PG_FUNCTION_ARGS)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

	fdw_plan_callbacks(routine);
	fdw_scan_callbacks(routine);
	fdw_modify_callbacks(routine);
	fdw_analyze_callbacks(routine);
	PG_RETURN_POINTER(routine);
}
