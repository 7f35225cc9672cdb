/*
 * write.h
 *		Writes a map's items to its saved file.
 */
#ifndef PARTMAP_SAVE_WRITE_H
#define PARTMAP_SAVE_WRITE_H

#include "save/files.h"
#include "shmem/registry.h"

extern void save_write(const SavePaths *paths, const MapIdentity *identity, const Store *store);

#endif
