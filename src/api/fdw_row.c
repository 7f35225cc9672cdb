/*
 * fdw_row.c
 *		An item as a row of its map's table.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "utils/rel.h"

#include "api/entry.h"
#include "api/fdw_row.h"

MapTable
table_of(Relation relation)
{
	Oid oid = RelationGetRelid(relation);

	return (MapTable){.relation = oid, .definition = map_open(oid, 0)->definition};
}

/* Fills in these columns, in the current memory context.  The others are NULL. */
TupleTableSlot *
row_store(const MapTable *table, TupleTableSlot *row, ColumnSet columns, const MapKey *key,
		  const ItemInfo *info, Datum value)
{
	ExecClearTuple(row);
	memset(row->tts_isnull, true, row->tts_tupleDescriptor->natts * sizeof(bool));
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		int at = table->definition.attnums[column] - 1;

		if (at < 0 || (columns & COLUMN_BIT(column)) == 0)
			continue;
		row->tts_isnull[at] = false;
		row->tts_values[at] =
			column == COLUMN_VALUE ? value : entry_column(column, key, info, &row->tts_isnull[at]);
	}
	return ExecStoreVirtualTuple(row);
}

/*
 * What UPDATE and DELETE tell by that an item is still as their scan saw it.  It travels as the
 * row's ctid, since a map need not have a column for the version.  A new lifetime keeps the version
 * and is a change all the same, but a deadline that hits move is not.
 *
 * Cannot fail, so it may be called under a lock.
 */
ItemPointerData
row_stamp(const MapTable *table, const ItemInfo *info)
{
	Ticks times[] = {info->lifetime, table->definition.options.sliding ? 0 : info->deadline};
	uint64 bits =
		info->version + hash_bytes_extended((const unsigned char *) times, sizeof(times), 0);
	ItemPointerData stamp;

	/* The offset must not be zero. */
	ItemPointerSet(&stamp, (BlockNumber) (bits / PG_UINT16_MAX), bits % PG_UINT16_MAX + 1);
	return stamp;
}
