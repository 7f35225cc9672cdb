/*
 * fill.c
 *		Stores a loaded value, unless its key was invalidated during the load.
 */
#include "postgres.h"

#include "fetch/fill.h"
#include "ops/clock.h"
#include "ops/locking.h"

typedef struct Fill
{
	const Map *map;
	FillTicket ticket;
	const StoreWrite *write;
} Fill;

/* Call this before taking the snapshot that a value will be loaded with. */
FillTicket
map_begin_fill(Map *map, MapKey *key)
{
	FillTicket ticket;

	(void) MAP_RUN(map, op_lock_key, key, LW_SHARED, true);
	ticket = (FillTicket){map->attachment.segment_id,
						  fence_generation(&map->attachment.store, &key->located)};
	op_unlock_shard(&map->attachment, key->located.shard);
	return ticket;
}

static StoreStatus
fill_item(const Store *store, const StoreKey *key, void *arg)
{
	const Fill *fill = arg;
	StoreStatus status;

	if (fill->map->attachment.segment_id != fill->ticket.segment_id ||
		fence_generation(store, key) != fill->ticket.generation)
		return STORE_REFUSED;
	status = shard_write(store, key, clock_for_write(fill->write->lifetime), fill->write);
	return status == STORE_FULL ? STORE_REFUSED : status;
}

/*
 * Stores a loaded value, unless the key may have been invalidated since the ticket was taken.  A
 * value that has no room is no error, as the caller can still return it.
 */
bool
map_finish_fill(Map *map, MapKey *key, FillTicket ticket, const StoreWrite *write)
{
	Fill fill = {map, ticket, write};

	return map_apply(map, key, false, fill_item, &fill) == STORE_OK;
}
