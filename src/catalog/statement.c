/*
 * statement.c
 *		Tells one statement from the next.
 *
 * PostgreSQL's statement_timestamp() is the same for all statements of one message, and for all
 * that a procedure runs.  So statements are also counted as they begin.
 */
#include "postgres.h"

#include "catalog/statement.h"

uint64 statements_begun = 1;

void (*require_late_hooks)(void);
