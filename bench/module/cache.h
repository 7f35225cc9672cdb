/*
 * cache.h
 *		What the timed loops need of a cache, so that one loop serves partmap and dshash.
 */
#ifndef BENCH_CACHE_H
#define BENCH_CACHE_H

#include "fmgr.h"

#include "../key.h"

#define BATCH_KEYS 100

typedef char Key[KEY_BYTES];

/* Reads copy each value out of shared memory, and return how many keys they found. */
typedef struct Cache
{
	void (*set)(const char *key, const char *value, uint32 value_len);
	int (*get)(const char *key);

	/* BATCH_KEYS at a time.  NULL for a cache that has no batches. */
	void (*set_many)(const Key *keys, const char *value, uint32 value_len);
	int (*get_many)(const Key *keys);
} Cache;

/* Each is good until the calling SQL function returns. */
extern const Cache *cache_of_map(Oid relation);
extern const Cache *cache_of_dshash(uint32 value_len);

/* The cache that a function's argument names, where NULL stands for dshash. */
static inline const Cache *
cache_of_argument(FunctionCallInfo fcinfo, int argument, uint32 value_len)
{
	return PG_ARGISNULL(argument) ? cache_of_dshash(value_len)
								  : cache_of_map(PG_GETARG_OID(argument));
}

static inline char *
make_value(uint32 value_len)
{
	return memset(palloc(value_len), 'v', value_len);
}

#endif
