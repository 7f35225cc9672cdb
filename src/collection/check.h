/*
 * check.h
 *		Checks the bytes of a collection, trusting none of them.
 *
 * Both return NULL for a value that every operation is safe on, or else say what is wrong.
 */
#ifndef PARTMAP_COLLECTION_CHECK_H
#define PARTMAP_COLLECTION_CHECK_H

#include "collection/format.h"

extern const char *collection_check(const void *value, uint32_t len);
extern const char *collection_check_tree(BlockReader read_block, const void *arg, uint32_t len);

#endif
