/*
 * monitor.c
 *		The SQL functions for statistics, and those behind the monitoring views.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"

#include "lifecycle/upkeep.h"
#include "map/arguments.h"
#include "map/result.h"
#include "map/stats.h"
#include "memo/wrapper.h"
#include "results/pool.h"
#include "results/stats.h"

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
