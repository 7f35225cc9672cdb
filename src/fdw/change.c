/*
 * change.c
 *		The change that one row of a statement makes to its item.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "map/arguments.h"
#include "map/map.h"
#include "fdw/change.h"
#include "types/interval.h"

/* A time at which no item has expired yet. */
#define BEFORE_ANY_DEADLINE 0

/* Converts the value to its stored form.  An error if it is NULL or too large for the map. */
void
change_set_value(RowChange *change, Map *map, NullableDatum value)
{
	Bytes bytes;

	if (value.isnull)
		argument_is_null("value");
	bytes = map_encode(map, change->table->definition.value.type, value.value);
	change->write.value = bytes.data;
	change->write.value_len = (uint32) bytes.len;
}

/*
 * Takes the lifetime from the two columns of a row.  A deadline that has passed turns the change
 * into a delete.  An error if either is out of range.
 */
void
change_set_lifetime(RowChange *change, NullableDatum ttl, NullableDatum expires_at)
{
	const MapOptions *options = &change->table->definition.options;
	StoreWrite *write = &change->write;
	TimestampTz deadline = DatumGetTimestampTz(expires_at.value);
	Ticks now;

	write->keep_lifetime = false;
	write->lifetime =
		ttl.isnull ? options->lifetime : lifetime_from_interval(DatumGetIntervalP(ttl.value));
	if (expires_at.isnull)
		return;

	now = clock_exact();
	if (TIMESTAMP_IS_NOEND(deadline))
		write->lifetime = TICKS_FOREVER;
	else if (deadline <= ticks_to_timestamp(now))
		change->deletes = true;
	else if (deadline > ticks_to_timestamp(now + 1) + MAX_LIFETIME_USECS)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"expires_at\" is out of range"),
				errdetail("It must be at most 100 years ahead."),
				errhint("For an item that never expires, use 'infinity'."));
	else
	{
		write->deadline = ticks_from_usecs(deadline);

		/* In a sliding map the lifetime is the idle time, of which one deadline says nothing. */
		if (ttl.isnull && (!options->sliding || options->lifetime == TICKS_FOREVER))
			write->lifetime = Min(write->deadline - now, ticks_from_usecs(MAX_LIFETIME_USECS));
	}
}

static StoreStatus
get_next_version(const Store *store, const StoreKey *key, void *version)
{
	*(uint64 *) version = shard_last_version(store, key->shard) + 1;
	return STORE_OK;
}

/*
 * Describes the item as the change would leave it if nobody else wrote first.  False if there is
 * no item to update.
 */
bool
change_preview(const RowChange *change, Map *map, MapKey *key, ItemInfo *info)
{
	const StoreWrite *write = &change->write;
	Ticks now = clock_exact();

	*info = (ItemInfo){.version = 1};
	if (change->ctid != NULL && !map_read(map, key, 0, NULL, info))
		return false;
	if (write->value != NULL)
	{
		if (change->table->definition.attnums[COLUMN_VERSION] != InvalidAttrNumber)
			(void) map_apply(map, key, true, get_next_version, &info->version);
		info->value_len = write->value_len;
		info->updated_at = info->accessed_at = (uint32) (now / TICKS_PER_SECOND);
		info->access_count = 0;
	}
	if (!write->keep_lifetime)
	{
		info->lifetime = write->lifetime;
		info->deadline = deadline_of(now, write->lifetime, write->deadline);
	}
	(void) map_shard_of(map, key);
	return true;
}

static StoreStatus
check_unchanged(const RowChange *change, const Store *store, const StoreKey *key, Ticks now)
{
	ItemPointerData ctid;
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) != STORE_OK)
	{
		(void) shard_reap(store, key, now);
		return STORE_ABSENT;
	}
	ctid = row_ctid(change->table, key, &info);
	if (memcmp(&ctid, change->ctid, sizeof(ctid)) != 0 ||
		(change->seen_deadline != 0 && change->seen_deadline != info.deadline))
		return STORE_REFUSED;
	return STORE_OK;
}

static StoreStatus
change_item(const Store *store, const StoreKey *key, void *arg)
{
	const RowChange *change = arg;
	const StoreWrite *write = &change->write;
	Ticks now = clock_exact();
	StoreStatus status = change->ctid != NULL ? check_unchanged(change, store, key, now) : STORE_OK;

	if (status != STORE_OK)
		return status;
	if (change->deletes)
		return shard_delete(store, key, now);

	if (write->value != NULL)
		status = shard_write(store, key, now, write);
	else if (!write->keep_lifetime)
		status = shard_set_lifetime(store, key, now, write->lifetime, write->deadline);

	if (status == STORE_OK && change->result != NULL)
		(void) shard_read(store, key, BEFORE_ANY_DEADLINE, READ_NO_VALUE, NULL, 0, change->result);
	return status;
}

/*
 * Makes the change under the shard's lock.  Returns STORE_OK, STORE_ABSENT if the item is gone, or
 * STORE_REFUSED if it is not as the change requires.  An error if the value finds no room.
 */
StoreStatus
change_apply(RowChange *change, Map *map, MapKey *key)
{
	StoreStatus status = map_apply(map, key, change->ctid == NULL, change_item, change);

	/* The map has been resized since the value was measured. */
	if (status == STORE_TOO_LARGE)
		map_check_value_size(map, change->write.value_len);
	return status;
}
