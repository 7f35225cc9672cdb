/*
 * whole_map.c
 *		The SQL functions on a whole map: its items, and its statistics.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"

#include "lifecycle/upkeep.h"
#include "map/arguments.h"
#include "map/listing.h"
#include "map/rows.h"
#include "map/statistics.h"
#include "memo/wrapper.h"
#include "results/pool.h"
#include "results/stats.h"

/* ---- Calls on all items ---- */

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

/* ---- Items as rows ---- */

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

/* ---- Statistics, and the functions behind the monitoring views ---- */

PG_FUNCTION_INFO_V1(partmap_stats);
PG_FUNCTION_INFO_V1(partmap_memory);
PG_FUNCTION_INFO_V1(pm_shard_stats);
PG_FUNCTION_INFO_V1(pm_reset_stats);

static bool
sees_all_statistics(void)
{
	return has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
}

/* False also if the relation is gone. */
static bool
may_select(Oid relation)
{
	bool is_missing = false;

	return pg_class_aclcheck_ext(relation, GetUserId(), ACL_SELECT, &is_missing) == ACLCHECK_OK;
}

static Datum
stats_row(FunctionCallInfo fcinfo, MapStats stats)
{
	Datum values[] = {Int32GetDatum((int32) stats.shards),
					  UInt64GetDatum(stats.size_bytes),
					  UInt64GetDatum(stats.total.used_bytes),
					  UInt64GetDatum(stats.max_value_bytes),
					  UInt64GetDatum(stats.total.items),
					  UInt64GetDatum(stats.hits),
					  UInt64GetDatum(stats.misses),
					  UInt64GetDatum(stats.total.counters.writes),
					  UInt64GetDatum(stats.total.counters.deletes),
					  UInt64GetDatum(stats.total.counters.evictions),
					  UInt64GetDatum(stats.total.counters.expirations),
					  UInt64GetDatum(stats.total.lock_waits),
					  TimestampTzGetDatum(stats.reset_at)};

	/* Without a geometry there are no shards, size_bytes and max_value_bytes to show. */
	bool unknown = stats.shards == 0;
	bool nulls[lengthof(values)] = {unknown, unknown, false, unknown};

	nulls[lengthof(values) - 1] = stats.reset_at == 0;
	return result_only_row(fcinfo, lengthof(values), values, nulls);
}

Datum
partmap_stats(PG_FUNCTION_ARGS)
{
	Oid relation = PG_GETARG_OID(0);
	MapStats stats;

	if (!sees_all_statistics() && !may_select(relation))
		return result_no_row(fcinfo);
	stats = stats_of_relation(relation);
	pool_add_stats(relation, &stats);
	return stats_row(fcinfo, stats);
}

Datum
pm_shard_stats(PG_FUNCTION_ARGS)
{
	Map *map = argument_map_even_sealed(fcinfo, 0, sees_all_statistics() ? 0 : ACL_SELECT);
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	MapStats stats;

	(void) upkeep_await_resize(map);
	stats = stats_of_map(map);
	InitMaterializedSRF(fcinfo, 0);
	for (uint32 shard = 0; shard < stats.shards; shard++)
	{
		const ShardStats *own = &stats.by_shard[shard];
		Datum values[] = {Int32GetDatum((int32) shard), UInt64GetDatum(own->items),
						  UInt64GetDatum(own->used_bytes), UInt64GetDatum(own->counters.evictions),
						  UInt64GetDatum(own->lock_waits)};
		bool nulls[lengthof(values)] = {0};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}

Datum
pm_reset_stats(PG_FUNCTION_ARGS)
{
	Map *map = argument_map_even_sealed(fcinfo, 0, ACL_MAP_OWNER);
	ListCell *cell;

	stats_reset(map);
	foreach(cell, map->definition.options.sealed ? wrapper_list_all() : NIL)
	{
		if (((Wrapper *) lfirst(cell))->map == map->relation)
			result_stats_reset(((Wrapper *) lfirst(cell))->function);
	}
	PG_RETURN_VOID();
}

/* Also serves partmap_segments().  Its own declaration has all but the last of the columns. */
Datum
partmap_memory(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	bool sees_all = sees_all_statistics();
	SegmentStats *segments;
	int count = stats_of_segments(&segments);

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < count; i++)
	{
		const SegmentStats *segment = &segments[i];
		Datum values[] = {ObjectIdGetDatum(segment->database), ObjectIdGetDatum(segment->relation),
						  UInt64GetDatum(segment->size_bytes), BoolGetDatum(segment->retired),
						  UInt64GetDatum(segment->huge_page_bytes)};
		bool nulls[lengthof(values)] = {0};

		if (sees_all || (segment->database == MyDatabaseId && may_select(segment->relation)))
			tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}
