/*
 * subtransaction.h
 *		Runs housekeeping whose failure must not fail the statement that happened upon it.
 */
#ifndef PARTMAP_CATALOG_SUBTRANSACTION_H
#define PARTMAP_CATALOG_SUBTRANSACTION_H

extern ErrorData *try_in_subtransaction(void (*work)(void *arg), void *arg);
extern char *error_as_detail(const char *lead, const ErrorData *error);

#endif
