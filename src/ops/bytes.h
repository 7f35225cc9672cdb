/*
 * bytes.h
 *		A string of bytes that lies elsewhere.
 */
#ifndef PARTMAP_OPS_BYTES_H
#define PARTMAP_OPS_BYTES_H

#include "common/hashfn.h"

typedef struct Bytes
{
	const char *data;
	Size len;
} Bytes;

static inline bool
bytes_same(Bytes a, Bytes b)
{
	return a.len == b.len && memcmp(a.data, b.data, a.len) == 0;
}

static inline uint32
bytes_hash(Bytes bytes)
{
	return hash_bytes((const unsigned char *) bytes.data, (int) bytes.len);
}

#endif
