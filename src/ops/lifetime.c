/*
 * lifetime.c
 *		Operations on one item's lifetime.  Each gives OP_ABSENT if there is no such item.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/lifetime.h"
#include "ops/write.h"

static StoreStatus
touch_item(const Store *store, const StoreKey *key, void *arg)
{
	return shard_touch(store, key, clock_exact());
}

/* Counts an access, and in a sliding map restarts the lifetime. */
OpStatus
op_touch(Attachment *attachment, MapKey *key)
{
	return op_apply(attachment, key, false, touch_item, NULL);
}

static StoreStatus
set_lifetime(const Store *store, const StoreKey *key, void *lifetime)
{
	return shard_set_lifetime(store, key, clock_exact(), *(Ticks *) lifetime, 0);
}

/* Gives an item a lifetime that starts now, or none with TICKS_FOREVER. */
OpStatus
op_set_lifetime(Attachment *attachment, MapKey *key, Ticks lifetime)
{
	return op_apply(attachment, key, false, set_lifetime, &lifetime);
}

static StoreStatus
remove_lifetime(const Store *store, const StoreKey *key, void *arg)
{
	Ticks now = clock_exact();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		info.deadline == TICKS_FOREVER)
		return STORE_REFUSED;
	return shard_set_lifetime(store, key, now, TICKS_FOREVER, 0);
}

/* Takes an item's lifetime away.  OP_REFUSED if it has none. */
OpStatus
op_persist(Attachment *attachment, MapKey *key)
{
	return op_apply(attachment, key, false, remove_lifetime, NULL);
}
