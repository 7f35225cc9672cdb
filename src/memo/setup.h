/*
 * setup.h
 *		Memoizes functions, undoes that, and keeps up with DDL.
 */
#ifndef PARTMAP_MEMO_SETUP_H
#define PARTMAP_MEMO_SETUP_H

#include "nodes/pg_list.h"

/* A table that a function reads, and in words, which changes to it void a result. */
typedef struct Invalidation
{
	Oid relation;
	char *description;
} Invalidation;

extern List *memo_create(Oid function, const char *name, const char *size);
extern bool memo_drop(Oid function);
extern void memo_before_ddl(Node *command);
extern void memo_after_ddl(Node *command);

#endif
