/*
 * change.h
 *		The change that one row of a statement makes to its item.
 */
#ifndef PARTMAP_FDW_CHANGE_H
#define PARTMAP_FDW_CHANGE_H

#include "fdw/row.h"

typedef struct RowChange
{
	const MapTable *table;

	/* What the item must still have; NULL and 0 stand for anything. */
	const ItemPointerData *ctid;
	Ticks seen_deadline;

	bool deletes;
	StoreWrite write; /* without a value, it is only for the lifetime */

	ItemInfo *result; /* if set, gets the item as the change has left it */
} RowChange;

extern void change_set_value(RowChange *change, Map *map, NullableDatum value);
extern void change_set_lifetime(RowChange *change, NullableDatum ttl, NullableDatum expires_at);
extern bool change_preview(const RowChange *change, Map *map, MapKey *key, ItemInfo *info);
extern StoreStatus change_apply(RowChange *change, Map *map, MapKey *key);

#endif
