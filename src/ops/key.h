/*
 * key.h
 *		A key, and where it lies in a segment.
 */
#ifndef PARTMAP_OPS_KEY_H
#define PARTMAP_OPS_KEY_H

#include "ops/bytes.h"
#include "shmem/attachment.h"

/* A key of 1 to STORE_MAX_KEY bytes, which remembers where it was last located. */
typedef struct MapKey
{
	StoreKey located;
	uint64 segment_id; /* 0 if only the bytes are set */
} MapKey;

/* The bytes are not copied. */
static inline void
map_key_init(MapKey *key, const char *data, Size len)
{
	key->located.data = data;
	key->located.len = (uint32) len;
	key->segment_id = 0;
}

static inline Bytes
map_key_bytes(const MapKey *key)
{
	return (Bytes){key->located.data, key->located.len};
}

/* Hashes the key, unless that was done for this segment.  The attachment has a segment. */
static inline void
op_locate(const Attachment *attachment, MapKey *key)
{
	if (key->segment_id != attachment->segment_id)
	{
		store_key(&attachment->store.geometry, key->located.data, key->located.len, &key->located);
		key->segment_id = attachment->segment_id;
	}
}

#endif
