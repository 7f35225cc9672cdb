/*
 * lease.h
 *		The right to store the result of a load, which a delete of the key takes away.
 */
#ifndef PARTMAP_FETCH_LEASE_H
#define PARTMAP_FETCH_LEASE_H

#include "map/item.h"

/* A lease of the store's, which is good only in the segment that granted it. */
typedef struct MapLease
{
	uint64 segment_id;
	Lease lease;
} MapLease;

extern MapLease lease_take(Map *map, MapKey *key);
extern void lease_end(Map *map, MapKey *key, MapLease lease, const StoreWrite *write);

/* Whether the two were shares of one lease, which therefore did not end between them. */
static inline bool
lease_is_same(MapLease one, MapLease other)
{
	return one.segment_id == other.segment_id && one.lease.serial == other.lease.serial;
}

#endif
