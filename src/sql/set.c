/*
 * set.c
 *		SQL functions that store one item: one write, under different conditions.
 */
#include "postgres.h"

#include "map/arguments.h"
#include "map/encode.h"

PG_FUNCTION_INFO_V1(pm_set);
PG_FUNCTION_INFO_V1(pm_add);
PG_FUNCTION_INFO_V1(pm_replace);
PG_FUNCTION_INFO_V1(pm_cas);

/* The arguments are the key, the value, perhaps a version, and then the ttl and the map. */
static inline Datum
write_item(FunctionCallInfo fcinfo, AclMode needs, WriteCondition condition)
{
	int ttl = condition == WRITE_IF_VERSION ? 3 : 2;
	ValueType *type = argument_type(fcinfo, 1);
	Map *map = argument_map(fcinfo, ttl + 1, needs);
	StoreWrite write = {.condition = condition};
	MapKey key;
	Bytes value;

	argument_key_required(fcinfo, &key);
	write.lifetime = argument_lifetime(fcinfo, ttl, map);
	write.keep_lifetime =
		(condition == WRITE_IF_PRESENT || condition == WRITE_IF_VERSION) && PG_ARGISNULL(ttl);

	/* No item has version 0, nor a NULL one. */
	if (condition == WRITE_IF_VERSION && !PG_ARGISNULL(2))
		write.version = PG_GETARG_INT64(2);

	value = map_encode(map, type, argument_required(fcinfo, 1, "value"));
	write.value = value.data;
	write.value_len = (uint32) value.len;
	PG_RETURN_BOOL(map_write(map, &key, &write));
}

HOT_PATH Datum
pm_set(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_WRITE, WRITE_ALWAYS);
}

Datum
pm_add(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_INSERT, WRITE_IF_ABSENT);
}

Datum
pm_replace(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_UPDATE, WRITE_IF_PRESENT);
}

Datum
pm_cas(PG_FUNCTION_ARGS)
{
	return write_item(fcinfo, ACL_UPDATE, WRITE_IF_VERSION);
}
