/*
 * all_items.c
 *		SQL functions on all the items of a map.
 */
#include "postgres.h"

#include "map/all_items.h"
#include "map/arguments.h"
#include "results/pool.h"

PG_FUNCTION_INFO_V1(pm_count);
PG_FUNCTION_INFO_V1(pm_clear);
PG_FUNCTION_INFO_V1(pm_purge);
PG_FUNCTION_INFO_V1(pm_verify);

Datum
pm_count(PG_FUNCTION_ARGS)
{
	Map *map = argument_map_even_sealed(fcinfo, 0, ACL_SELECT);
	uint64 own = map_count(map);

	PG_RETURN_INT64(own + pool_count(map));
}

Datum
pm_clear(PG_FUNCTION_ARGS)
{
	Map *map = argument_map_even_sealed(fcinfo, 0, ACL_TRUNCATE);
	uint64 own = map_clear(map);

	PG_RETURN_INT64(own + pool_clear(map));
}

Datum
pm_purge(PG_FUNCTION_ARGS)
{
	Map *map = argument_map_even_sealed(fcinfo, 0, ACL_DELETE);
	uint64 own = map_purge(map);

	PG_RETURN_INT64(own + pool_purge(map));
}

Datum
pm_verify(PG_FUNCTION_ARGS)
{
	map_verify(argument_map_even_sealed(fcinfo, 0, ACL_MAP_OWNER));
	PG_RETURN_BOOL(true);
}
