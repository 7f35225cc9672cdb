/*
 * items.c
 *		SQL functions that return items as rows.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"

#include "map/arguments.h"
#include "map/columns.h"
#include "map/listing.h"
#include "map/result.h"

PG_FUNCTION_INFO_V1(pm_item);
PG_FUNCTION_INFO_V1(pm_items);

/* Fills in the columns of a pm_entry.  False on a miss. */
static bool
read_item_row(Map *map, MapKey *key, Datum *values, bool *nulls)
{
	StringInfoData value;
	ItemInfo info;

	value_buffer_init(&value);
	if (!map_read(map, key, 0, &value, &info))
	{
		pfree(value.data);
		return false;
	}
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if (column != COLUMN_VALUE)
			values[column] = item_column(column, key, &info, &nulls[column]);
	}
	values[COLUMN_VALUE] = PointerGetDatum(value_decode_text(&map->definition.value, &value));
	nulls[COLUMN_VALUE] = false;
	return true;
}

Datum
pm_item(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	Datum values[MAP_COLUMNS];
	bool nulls[MAP_COLUMNS];
	MapKey key;

	if (!argument_key(fcinfo, &key) || !read_item_row(map, &key, values, nulls))
		return result_no_row(fcinfo);
	return result_only_row(fcinfo, MAP_COLUMNS, values, nulls);
}

/* No key starts with a NULL prefix, or with one longer than any key. */
static Listing *
begin_listing(FunctionCallInfo fcinfo)
{
	MapKey prefix;

	if (key_from_datum(PG_GETARG_DATUM(1), PG_ARGISNULL(1), &prefix))
		return listing_begin(
			(Bytes){pnstrdup(prefix.located.data, prefix.located.len), prefix.located.len});
	if (!PG_ARGISNULL(1) && toast_raw_datum_size(PG_GETARG_DATUM(1)) == VARHDRSZ)
		return listing_begin((Bytes){"", 0});
	return NULL;
}

Datum
pm_items(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 0, ACL_SELECT);
	FuncCallContext *call;
	Datum values[MAP_COLUMNS];
	bool nulls[MAP_COLUMNS];
	MapKey key;

	if (SRF_IS_FIRSTCALL())
	{
		MemoryContext context;

		call = SRF_FIRSTCALL_INIT();
		context = MemoryContextSwitchTo(call->multi_call_memory_ctx);
		call->tuple_desc = result_descriptor(fcinfo, MAP_COLUMNS);
		call->user_fctx = begin_listing(fcinfo);
		MemoryContextSwitchTo(context);
	}
	call = SRF_PERCALL_SETUP();

	while (call->user_fctx != NULL && listing_next(call->user_fctx, map, &key))
	{
		if (read_item_row(map, &key, values, nulls))
			SRF_RETURN_NEXT(call,
							HeapTupleGetDatum(heap_form_tuple(call->tuple_desc, values, nulls)));
	}
	SRF_RETURN_DONE(call);
}
