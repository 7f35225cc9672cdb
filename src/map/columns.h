/*
 * columns.h
 *		An item as the columns of a row.
 */
#ifndef PARTMAP_MAP_COLUMNS_H
#define PARTMAP_MAP_COLUMNS_H

#include "map/item.h"

extern Datum item_column(MapColumn column, const MapKey *key, const ItemInfo *info, bool *is_null);

#endif
