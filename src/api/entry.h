/*
 * entry.h
 *		An item as the columns of a row.
 */
#ifndef PARTMAP_ENTRY_H
#define PARTMAP_ENTRY_H

#include "map/access.h"

extern Datum entry_column(MapColumn column, const MapKey *key, const ItemInfo *info, bool *is_null);

#endif
