/*
 * row.h
 *		An item as a row of its map's table.
 */
#ifndef PARTMAP_FDW_ROW_H
#define PARTMAP_FDW_ROW_H

#include "executor/tuptable.h"

#include "map/map.h"

/* A bit for each MapColumn. */
typedef int ColumnSet;

#define COLUMN_BIT(column) (1 << (column))
#define KEY_AND_VALUE (COLUMN_BIT(COLUMN_KEY) | COLUMN_BIT(COLUMN_VALUE))
#define ALL_COLUMNS (COLUMN_BIT(MAP_COLUMNS) - 1)

/* A map's definition as a statement found it.  Columns can be renamed under an open cursor. */
typedef struct MapTable
{
	Oid relation;
	MapDefinition definition;
} MapTable;

extern MapTable table_of(Relation relation);
extern const char *table_column_name(const MapTable *table, Relation relation, MapColumn column);

/* The map's handle, good for one row.  An error if the map has got another value type since. */
static inline Map *
table_map(const MapTable *table)
{
	Map *map = map_open(table->relation, 0);

	map_require_format(map, table->definition.format);
	return map;
}

/* One column of a row.  A column that the map lacks is NULL. */
static inline NullableDatum
row_column(const MapTable *table, TupleTableSlot *row, MapColumn column)
{
	AttrNumber attnum = table->definition.attnums[column];
	NullableDatum field = {.isnull = true};

	if (attnum != InvalidAttrNumber)
		field.value = slot_getattr(row, attnum, &field.isnull);
	return field;
}

extern TupleTableSlot *row_store(const MapTable *table, TupleTableSlot *row, ColumnSet columns,
								 const MapKey *key, const ItemInfo *info, Datum value);
extern bool row_column_differs(const MapTable *table, TupleTableSlot *one, TupleTableSlot *other,
							   MapColumn column);
extern ItemPointerData row_ctid(const MapTable *table, const StoreKey *key, const ItemInfo *info);

#endif
