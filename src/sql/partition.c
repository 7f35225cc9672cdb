/*
 * partition.c
 *		SQL functions that say where a key belongs.
 */
#include "postgres.h"

#include "map/arguments.h"

PG_FUNCTION_INFO_V1(pm_shard);
PG_FUNCTION_INFO_V1(pm_hash);

Datum
pm_shard(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MapKey key;

	if (!argument_key(fcinfo, &key))
		PG_RETURN_NULL();
	PG_RETURN_INT32(map_shard_of(map, &key));
}

Datum
pm_hash(PG_FUNCTION_ARGS)
{
	text *key = PG_GETARG_TEXT_PP(0);

	PG_RETURN_INT64(store_portable_hash(VARDATA_ANY(key), VARSIZE_ANY_EXHDR(key)));
}
