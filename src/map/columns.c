/*
 * columns.c
 *		An item as the columns of a row.
 */
#include "postgres.h"

#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "map/columns.h"
#include "types/interval.h"

/* Any column but the value, of an item that has just been read with this key. */
Datum
item_column(MapColumn column, const MapKey *key, const ItemInfo *info, bool *is_null)
{
	*is_null = false;
	switch (column)
	{
		case COLUMN_KEY:
			return PointerGetDatum(
				cstring_to_text_with_len(key->located.data, (int) key->located.len));
		case COLUMN_TTL:
			*is_null = info->lifetime == TICKS_FOREVER;
			return IntervalPGetDatum(interval_from_usecs((int64) info->lifetime * USECS_PER_TICK));
		case COLUMN_EXPIRES_AT:
			*is_null = info->deadline == TICKS_FOREVER;
			return TimestampTzGetDatum(ticks_to_timestamp(info->deadline));
		case COLUMN_UPDATED_AT:
			return TimestampTzGetDatum(info->updated_at * USECS_PER_SEC);
		case COLUMN_ACCESSED_AT:
			return TimestampTzGetDatum(info->accessed_at * USECS_PER_SEC);
		case COLUMN_ACCESS_COUNT:
			return Int64GetDatum((int64) info->access_count);
		case COLUMN_VERSION:
			return Int64GetDatum((int64) info->version);
		case COLUMN_ORIGIN:
			return CStringGetTextDatum(cluster_name);
		case COLUMN_SIZE:
			return Int32GetDatum((int32) info->value_len);
		case COLUMN_SHARD:
			return Int32GetDatum((int32) key->located.shard);
		case COLUMN_VALUE:
			break;
	}
	elog(ERROR, "unexpected column %d of a map", column);
}
