/*
 * bytes.h
 *		A string of bytes that lies elsewhere, and hash tables that have those as keys.
 */
#ifndef PARTMAP_MAP_BYTES_H
#define PARTMAP_MAP_BYTES_H

#include "common/hashfn.h"
#include "utils/hsearch.h"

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

extern HTAB *bytes_table_create(const char *name, Size entry_size, MemoryContext context);

#endif
