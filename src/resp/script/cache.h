/*
 * cache.h
 *		The sources of the scripts that clients have sent, by name, for all workers.
 */
#ifndef PARTMAP_RESP_SCRIPT_CACHE_H
#define PARTMAP_RESP_SCRIPT_CACHE_H

#include "resp/script/message.h"

/* A longer script can be run, but is not kept. */
#define SCRIPT_MAX_CACHED_BYTES ((Size) 512 << 10)

typedef struct Script
{
	char name[SCRIPT_NAME_BYTES];
	bool may_select; /* its source has that word */
} Script;

extern Size script_cache_size(void);
extern void script_cache_create(void);

extern void script_digest(Slice bytes, char name[SCRIPT_NAME_BYTES]);
extern bool script_cache_find(Script *script, Slice *source);
extern void script_cache_add(const Script *script, Slice source, bool is_loaded);
extern void script_cache_flush(void);
extern int script_cache_count(void);

#endif
