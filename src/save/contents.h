/*
 * contents.h
 *		Writes a map's items to its saved file, and reads them back into a store.
 */
#ifndef PARTMAP_SAVE_CONTENTS_H
#define PARTMAP_SAVE_CONTENTS_H

#include "save/files.h"
#include "shmem/registry.h"

typedef struct LoadResult
{
	const char *problem; /* a sentence if the file is damaged; then the store must not be used */
	uint64 loaded;       /* some of which may have been evicted again */
	uint64 refused;      /* too large for the store, or it was full and may not evict */
} LoadResult;

extern LoadResult save_load(const SavedFile *file, const Store *store, int value_len);

extern void save_write(const SavePaths *paths, const MapIdentity *identity, const Store *store);

#endif
