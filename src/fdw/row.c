/*
 * row.c
 *		An item as a row of its map's table.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "utils/datum.h"
#include "utils/rel.h"

#include "map/rows.h"
#include "fdw/row.h"

/* Describes a relation that the caller has locked.  An error if it is no valid map. */
MapTable
table_of(Relation relation)
{
	Oid oid = RelationGetRelid(relation);

	return (MapTable){.relation = oid, .definition = map_open(oid, 0)->definition};
}

/* The name of a column that the map has.  It lasts while the relation is open. */
const char *
table_column_name(const MapTable *table, Relation relation, MapColumn column)
{
	int at = table->definition.attnums[column] - 1;

	return NameStr(TupleDescAttr(RelationGetDescr(relation), at)->attname);
}

/*
 * Fills in these columns of a slot and returns it.  The others are NULL.  The slot points to the
 * given value and into the current memory context, so both must last as long as the row is used.
 */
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
			column == COLUMN_VALUE ? value : item_column(column, key, info, &row->tts_isnull[at]);
	}
	return ExecStoreVirtualTuple(row);
}

/* Whether two rows of the map have different bytes in a column. */
bool
row_column_differs(const MapTable *table, TupleTableSlot *one, TupleTableSlot *other,
				   MapColumn column)
{
	NullableDatum a = row_column(table, one, column);
	NullableDatum b = row_column(table, other, column);
	Form_pg_attribute attribute;

	if (a.isnull || b.isnull)
		return a.isnull != b.isnull;
	attribute = TupleDescAttr(one->tts_tupleDescriptor, table->definition.attnums[column] - 1);
	return !datum_image_eq(a.value, b.value, attribute->attbyval, attribute->attlen);
}

/*
 * The ctid of an item's row.  As in a table, it names one version of one row: UPDATE and DELETE
 * compare it with the item's to detect a change since the scan, and users find rows by it.
 *
 * It is the version plus a hash of the key and the lifetime, in 48 bits.  Versions alone would not
 * do, since each shard counts its own, and a new lifetime keeps the version.  A sliding deadline
 * is left out, as a hit is not a change.
 *
 * Cannot fail, so it may be called under a shard's lock.
 */
ItemPointerData
row_ctid(const MapTable *table, const StoreKey *key, const ItemInfo *info)
{
	Ticks times[] = {info->lifetime, table->definition.options.sliding ? 0 : info->deadline};
	uint64 bits =
		info->version +
		hash_bytes_extended((const unsigned char *) key->data, (int) key->len,
							hash_bytes_extended((const unsigned char *) times, sizeof(times), 0));
	ItemPointerData ctid;

	/* The offset must not be zero. */
	ItemPointerSet(&ctid, (BlockNumber) (bits / PG_UINT16_MAX), bits % PG_UINT16_MAX + 1);
	return ctid;
}
