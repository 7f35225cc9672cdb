/*
 * all_items.c
 *		SQL functions on all the items of a map.
 */
#include "postgres.h"

#include "map/all_items.h"
#include "map/arguments.h"

PG_FUNCTION_INFO_V1(pm_count);
PG_FUNCTION_INFO_V1(pm_clear);
PG_FUNCTION_INFO_V1(pm_purge);
PG_FUNCTION_INFO_V1(pm_verify);

Datum
pm_count(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(map_count(argument_map_even_sealed(fcinfo, 0, ACL_SELECT)));
}

Datum
pm_clear(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(map_clear(argument_map_even_sealed(fcinfo, 0, ACL_TRUNCATE)));
}

Datum
pm_purge(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(map_purge(argument_map_even_sealed(fcinfo, 0, ACL_DELETE)));
}

Datum
pm_verify(PG_FUNCTION_ARGS)
{
	map_verify(argument_map_even_sealed(fcinfo, 0, ACL_MAP_OWNER));
	PG_RETURN_BOOL(true);
}
