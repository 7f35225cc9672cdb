/*
 * get.c
 *		SQL functions that read or remove one item.
 */
#include "postgres.h"

#include "calls/arguments.h"

PG_FUNCTION_INFO_V1(pm_get);
PG_FUNCTION_INFO_V1(pm_get_as);
PG_FUNCTION_INFO_V1(pm_has);
PG_FUNCTION_INFO_V1(pm_pop);
PG_FUNCTION_INFO_V1(pm_delete);

static inline bool
get_value(FunctionCallInfo fcinfo, Map *map, StringInfo value)
{
	MapKey key;

	if (!argument_key(fcinfo, &key))
	{
		map->attachment.misses++;
		return false;
	}
	value_buffer_init(value);
	return map_get(map, &key, 0, value);
}

Datum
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

Datum
pm_pop(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT | ACL_DELETE);
	StringInfoData value;
	MapKey key;
	ItemInfo info;

	if (!argument_key(fcinfo, &key))
		PG_RETURN_NULL();
	value_buffer_init(&value);

	/* Decoding can fail, and a call that fails must leave the item, so it comes first. */
	while (map_read(map, &key, 0, &value, &info))
	{
		text *result = value_decode_text(&map->definition.value, &value);

		if (map_delete_version(map, &key, info.version))
			PG_RETURN_TEXT_P(result);
		CHECK_FOR_INTERRUPTS();
		value.len = VARHDRSZ;
	}
	PG_RETURN_NULL();
}

Datum
pm_delete(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_DELETE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_delete(map, &key));
}
