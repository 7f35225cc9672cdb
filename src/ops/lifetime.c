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

static bool
allows(const LifetimeChange *change, const ItemInfo *info)
{
	bool has_one = info->deadline != TICKS_FOREVER;

	return (change->version == 0 || change->version == info->version) &&
		   (!(change->conditions & LIFETIME_IF_NONE) || !has_one) &&
		   (!(change->conditions & LIFETIME_IF_SOME) || has_one) &&
		   (!(change->conditions & LIFETIME_IF_LATER) ||
			deadline_is_earlier(info->deadline, change->deadline)) &&
		   (!(change->conditions & LIFETIME_IF_EARLIER) ||
			deadline_is_earlier(change->deadline, info->deadline));
}

static StoreStatus
change_lifetime(const Store *store, const StoreKey *key, void *arg)
{
	const LifetimeChange *change = arg;
	Ticks now = clock_exact();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		!allows(change, &info))
		return STORE_REFUSED;
	if (deadline_passed(change->deadline, now))
		return shard_delete(store, key, now);
	return shard_set_lifetime(store, key, now, change->lifetime, change->deadline);
}

/* Changes an item's lifetime, or deletes it if the deadline has passed.  May give OP_REFUSED. */
OpStatus
op_change_lifetime(Attachment *attachment, MapKey *key, LifetimeChange change)
{
	return op_apply(attachment, key, false, change_lifetime, &change);
}

/* Takes an item's lifetime away.  OP_REFUSED if it has none. */
OpStatus
op_persist(Attachment *attachment, MapKey *key)
{
	return op_change_lifetime(attachment, key, (LifetimeChange){.conditions = LIFETIME_IF_SOME});
}
