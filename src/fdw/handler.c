/*
 * handler.c
 *		The handler of the foreign data wrapper, and its sampling for ANALYZE.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "fmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "fdw/fdw.h"
#include "fdw/row.h"
#include "map/listing.h"
#include "map/statistics.h"

/* ---- ANALYZE ---- */

/* Stores the listing's next live item.  False at the end. */
static bool
read_next(const MapTable *table, Listing *listing, TupleTableSlot *row)
{
	Map *map = table_map(table);
	StringInfoData value;
	ItemInfo info;
	MapKey key;

	value_buffer_init(&value);
	while (listing_next(listing, map, &key))
	{
		if (map_read(map, &key, 0, &value, &info))
		{
			row_store(table, row, ALL_COLUMNS, &key, &info,
					  value_decode(&table->definition.value, &value));
			return true;
		}
	}
	return false;
}

/* Hashes decide the order of a listing, so its start is a random sample of all but "shard". */
static int
acquire_sample(Relation relation, int elevel, HeapTuple *rows, int wanted, double *live_rows,
			   double *dead_rows)
{
	MapTable table = table_of(relation);
	Listing *listing = listing_begin((Bytes){"", 0});
	TupleTableSlot *row = MakeSingleTupleTableSlot(RelationGetDescr(relation), &TTSOpsVirtual);
	ExprContext *scratch = CreateStandaloneExprContext();
	int64 bytes_left = (int64) maintenance_work_mem * 1024;
	bool more = true;
	int count = 0;

	while (more && count < wanted && bytes_left > 0)
	{
		MemoryContext context = MemoryContextSwitchTo(scratch->ecxt_per_tuple_memory);

		more = read_next(&table, listing, row);
		MemoryContextSwitchTo(context);
		if (more)
		{
			rows[count] = ExecCopySlotHeapTuple(row);
			bytes_left -= rows[count++]->t_len;
		}
		ResetExprContext(scratch);
	}
	ExecDropSingleTupleTableSlot(row);
	FreeExprContext(scratch, true);

	*live_rows = more ? Max((double) map_count(table_map(&table)), count) : count;
	*dead_rows = 0;
	ereport(elevel, errmsg("\"%s\": map contains %.0f items; %d items in sample",
						   RelationGetRelationName(relation), *live_rows, count));
	return count;
}

static bool
analyze_map(Relation relation, AcquireSampleRowsFunc *acquire, BlockNumber *pages)
{
	MapStats stats = stats_of_map(map_open(RelationGetRelid(relation), 0));

	*acquire = acquire_sample;
	*pages = (BlockNumber) Min(stats.total.used_bytes / BLCKSZ + 1, MaxBlockNumber);
	return true;
}

/* Sets the callbacks for ANALYZE. */
void
fdw_analyze_callbacks(FdwRoutine *routine)
{
	routine->AnalyzeForeignTable = analyze_map;
}

/* ---- The handler ---- */

PG_FUNCTION_INFO_V1(partmap_handler);

Datum
partmap_handler(PG_FUNCTION_ARGS)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

	fdw_plan_callbacks(routine);
	fdw_scan_callbacks(routine);
	fdw_modify_callbacks(routine);
	fdw_analyze_callbacks(routine);
	PG_RETURN_POINTER(routine);
}
