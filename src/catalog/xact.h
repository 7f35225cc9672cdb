/*
 * xact.h
 *		Tells one statement from the next, and runs housekeeping in a subtransaction.
 */
#ifndef PARTMAP_CATALOG_XACT_H
#define PARTMAP_CATALOG_XACT_H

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

extern ErrorData *try_in_subtransaction(void (*work)(void *arg), void *arg);
extern char *error_as_detail(const char *lead, const ErrorData *error);

#endif
