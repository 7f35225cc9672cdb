/*
 * delete.c
 *		SQL functions that delete one item.
 */
#include "postgres.h"

#include "map/arguments.h"

PG_FUNCTION_INFO_V1(pm_pop);
PG_FUNCTION_INFO_V1(pm_pop_as);
PG_FUNCTION_INFO_V1(pm_delete);

/* Deletes the item and gives its value as this type, or as text for NULL.  False on a miss. */
static bool
pop_value(FunctionCallInfo fcinfo, Map *map, ValueType *type, Datum *result)
{
	const ValueColumn *column = &map->definition.value;
	StringInfoData value;
	MapKey key;
	ItemInfo info;

	if (!argument_key(fcinfo, &key))
		return false;
	value_buffer_init(&value);

	/* Decoding can fail, and a call that fails must leave the item, so it comes first. */
	while (map_read(map, &key, 0, &value, &info))
	{
		*result = type != NULL ? value_decode_as(column, &value, type)
							   : PointerGetDatum(value_decode_text(column, &value));
		if (map_delete_version(map, &key, info.version))
			return true;
		CHECK_FOR_INTERRUPTS();
		value.len = VARHDRSZ;
	}
	return false;
}

Datum
pm_pop(PG_FUNCTION_ARGS)
{
	Datum value;

	if (pop_value(fcinfo, argument_map(fcinfo, 1, ACL_SELECT | ACL_DELETE), NULL, &value))
		return value;
	PG_RETURN_NULL();
}

Datum
pm_pop_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Datum value;

	if (pop_value(fcinfo, argument_map(fcinfo, 2, ACL_SELECT | ACL_DELETE), type, &value))
		return value;
	fcinfo->isnull = PG_ARGISNULL(1);
	return PG_GETARG_DATUM(1);
}

Datum
pm_delete(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_DELETE);
	MapKey key;

	PG_RETURN_BOOL(argument_key(fcinfo, &key) && map_delete(map, &key));
}
