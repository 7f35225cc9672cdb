/*
 * resources.h
 *		Gets a memoized function its map and its memory, or says what keeps it from caching.
 */
#ifndef PARTMAP_MEMO_RESOURCES_H
#define PARTMAP_MEMO_RESOURCES_H

#include "catalog/handle.h"
#include "memo/profile.h"

extern void resources_require_sealed(const Wrapper *wrapper);
extern Map *resources_open_map(Profile *profile);
extern bool resources_get_memory(Profile *profile, Map *map);
extern char *resources_explain(const Wrapper *wrapper, bool try_memory);

#endif
