/*
 * contain.h
 *		Runs housekeeping whose failure must not fail the statement that happened upon it.
 */
#ifndef PARTMAP_CONTAIN_H
#define PARTMAP_CONTAIN_H

extern ErrorData *contain_errors(void (*work)(void *arg), void *arg);

#endif
