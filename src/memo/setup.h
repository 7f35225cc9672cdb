/*
 * setup.h
 *		Memoizes functions, undoes that, and says what keeps one from caching.
 */
#ifndef PARTMAP_MEMO_SETUP_H
#define PARTMAP_MEMO_SETUP_H

#include "memo/wrapper.h"

/* A table that a function reads, and in words, which changes to it void a result. */
typedef struct Invalidation
{
	Oid relation;
	char *description;
} Invalidation;

/* The optional arguments of pm_memoize.  What is not given stays as it is. */
typedef struct MemoOptions
{
	const char *name;
	const char *size;
	int64 clock; /* in microseconds, or -1 */
} MemoOptions;

extern void memo_require_server(void);
extern void memo_require_sealed(const Wrapper *wrapper);
extern char *memo_explain(const Wrapper *wrapper, bool try_memory, bool *active);

extern List *memo_create(Oid function, MemoOptions options);
extern bool memo_drop(Oid function);
extern void memo_give(const Wrapper *wrapper, Oid role);

#endif
