/*
 * lease.c
 *		The right to store the result of a load, which a delete of the key takes away.
 *
 * store/fence.c keeps the leases.
 */
#include "postgres.h"

#include "fetch/lease.h"
#include "ops/clock.h"

typedef struct LeaseCall
{
	const Map *map;
	MapLease held;
	const StoreWrite *write;
} LeaseCall;

static StoreStatus
take(const Store *store, const StoreKey *key, void *arg)
{
	LeaseCall *call = arg;

	call->held = (MapLease){call->map->attachment.segment_id, fence_take_lease(store, key)};
	return STORE_OK;
}

/*
 * Takes a lease on the key, or shares the one that it has.  This must come before the snapshot
 * that the value is loaded with.  It gives the map a segment, and raises an error if none can be
 * had.  After an error the lease need not be ended.
 */
MapLease
lease_take(Map *map, MapKey *key)
{
	LeaseCall call = {.map = map};

	(void) map_apply(map, key, true, take, &call);
	return call.held;
}

static StoreStatus
end(const Store *store, const StoreKey *key, void *arg)
{
	LeaseCall *call = arg;

	if (call->map->attachment.segment_id != call->held.segment_id ||
		!fence_end_lease(store, key, call->held.lease) || call->write == NULL)
		return STORE_OK;
	if (shard_write(store, key, clock_for_write(call->write->lifetime), call->write) != STORE_AGAIN)
		return STORE_OK;

	/* The lock is let go before the next try, and a delete may come meanwhile. */
	call->held.lease = fence_take_lease(store, key);
	return STORE_AGAIN;
}

/*
 * Ends a lease.  If it was still good and a write is given, does the write.  A value that is too
 * large or finds no room is no error, as the caller can still return it.
 */
void
lease_end(Map *map, MapKey *key, MapLease lease, const StoreWrite *write)
{
	LeaseCall call = {map, lease, write};

	(void) map_apply(map, key, false, end, &call);
}
