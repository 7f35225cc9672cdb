/*
 * room.h
 *		Frees pages in a full shard.  The caller is inside a write.
 */
#ifndef PARTMAP_ROOM_H
#define PARTMAP_ROOM_H

#include "store/layout.h"

/* Pages that one hold of the lock visits in search of each page that it needs. */
#define ROOM_EFFORT 64

typedef struct RoomRequest
{
	PageRole queue;
	uint32_t record_size; /* or 0 */
	int32_t pages;        /* whole pages besides; negative if the caller will free some */
} RoomRequest;

extern StoreStatus room_make(const Store *store, Shard *shard, Ticks now, RoomRequest request);
extern StoreStatus room_make_in_index(const Store *store, Shard *shard, Ticks now, uint64_t hash);
extern void room_sweep_page(const Store *store, Shard *shard, uint32_t number, Ticks now);

#endif
