/*
 * get.c
 *		SQL functions that read one item.
 */
#include "postgres.h"

#include "map/arguments.h"

PG_FUNCTION_INFO_V1(pm_get);
PG_FUNCTION_INFO_V1(pm_get_as);
PG_FUNCTION_INFO_V1(pm_has);

static inline bool
get_value(FunctionCallInfo fcinfo, Map *map, StringInfo value)
{
	MapKey key;

	if (!argument_key(fcinfo, &key))
	{
		map_count_misses(map, 1);
		return false;
	}
	value_buffer_init(value);
	return map_get(map, &key, 0, value);
}

HOT_PATH Datum
pm_get(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	StringInfoData value;

	if (!get_value(fcinfo, map, &value))
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(value_decode_text(&map->definition.value, &value));
}

Datum
pm_get_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Map *map = argument_map(fcinfo, 2, ACL_SELECT);
	StringInfoData value;

	if (get_value(fcinfo, map, &value))
		return value_decode_as(&map->definition.value, &value, type);
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}

Datum
pm_has(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;
	ItemInfo info;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_read(map, &key, 0, NULL, &info));
}
