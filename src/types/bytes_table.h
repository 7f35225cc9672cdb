/*
 * bytes_table.h
 *		Hash tables whose keys are strings of bytes.
 */
#ifndef PARTMAP_TYPES_BYTES_TABLE_H
#define PARTMAP_TYPES_BYTES_TABLE_H

#include "utils/hsearch.h"

#include "ops/bytes.h"

extern HTAB *bytes_table_create(const char *name, Size entry_size, MemoryContext context);

#endif
