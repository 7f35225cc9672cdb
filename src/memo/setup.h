/*
 * setup.h
 *		Memoizes functions, and undoes that.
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

extern List *memo_create(Oid function, const char *name, const char *size);
extern bool memo_drop(Oid function);
extern void memo_give(const Wrapper *wrapper, Oid role);

#endif
