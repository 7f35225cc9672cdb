/*
 * lifetime.c
 *		SQL functions on an item's lifetime.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "map/arguments.h"
#include "ops/lifetime.h"
#include "types/interval.h"

PG_FUNCTION_INFO_V1(pm_touch);
PG_FUNCTION_INFO_V1(pm_expire);
PG_FUNCTION_INFO_V1(pm_persist);
PG_FUNCTION_INFO_V1(pm_ttl);

Datum
pm_touch(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_UPDATE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && MAP_RUN(map, op_touch, &key) == OP_OK);
}

Datum
pm_expire(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 2, ACL_UPDATE);
	MapKey key;
	Ticks lifetime;

	if (!PG_ARGISNULL(1) && interval_usecs(PG_GETARG_INTERVAL_P(1)) <= 0)
		PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_delete(map, &key));

	lifetime = argument_lifetime(fcinfo, 1, map);
	PG_RETURN_BOOL(argument_key(fcinfo, &key) &&
				   MAP_RUN(map, op_set_lifetime, &key, lifetime) == OP_OK);
}

Datum
pm_persist(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_UPDATE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && MAP_RUN(map, op_persist, &key) == OP_OK);
}

Datum
pm_ttl(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;
	ItemInfo info;
	int64 left;

	if (!argument_key(fcinfo, &key) || !map_read(map, &key, 0, NULL, &info) ||
		info.deadline == TICKS_FOREVER)
		PG_RETURN_NULL();

	/* The item was live a moment ago, by a clock that may lag this one. */
	left = Max((int64) (info.deadline - clock_exact()), 1);
	PG_RETURN_INTERVAL_P(interval_from_usecs(left * USECS_PER_TICK));
}
