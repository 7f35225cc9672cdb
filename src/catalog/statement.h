/*
 * statement.h
 *		Tells one statement from the next.
 */
#ifndef PARTMAP_CATALOG_STATEMENT_H
#define PARTMAP_CATALOG_STATEMENT_H

#include "access/xact.h"

extern uint64 statements_begun;

/* Installs the hooks that a backend does without at first.  hooks.c sets it, from above. */
extern void (*require_late_hooks)(void);

static inline void
statement_begin(void)
{
	statements_begun++;
}

/*
 * A number that is never 0, and changes whenever a statement begins, a nested one too.  The
 * timestamp changes with each message from the client, and the count within a message.
 */
static inline uint64
statement_id(void)
{
	return (uint64) GetCurrentStatementStartTimestamp() + statements_begun;
}

#endif
