/*
 * empty_trigger.c
 *		The baseline for triggers: one that does nothing, and so costs only what PostgreSQL spends.
 */
#include "postgres.h"

#include "fmgr.h"

PG_MODULE_MAGIC;

PG_FUNCTION_INFO_V1(empty_trigger);

Datum
empty_trigger(PG_FUNCTION_ARGS)
{
	return PointerGetDatum(NULL);
}
