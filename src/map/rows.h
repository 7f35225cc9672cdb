/*
 * rows.h
 *		Builds the rows that SQL gets, of items and of other results.
 */
#ifndef PARTMAP_MAP_ROWS_H
#define PARTMAP_MAP_ROWS_H

#include "funcapi.h"

#include "map/map.h"

extern TupleDesc result_descriptor(FunctionCallInfo fcinfo, int columns);
extern Datum result_only_row(FunctionCallInfo fcinfo, int columns, Datum *values, bool *nulls);
extern Datum result_no_row(FunctionCallInfo fcinfo);

extern Datum item_column(MapColumn column, const MapKey *key, const ItemInfo *info, bool *is_null);

#endif
