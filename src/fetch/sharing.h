/*
 * sharing.h
 *		Decides whether the result of a load may be shared with other callers.
 */
#ifndef PARTMAP_FETCH_SHARING_H
#define PARTMAP_FETCH_SHARING_H

#include "fetch/loader.h"

extern bool sharing_is_possible(const Map *map);
extern void sharing_run_loader(Load *load, StringInfo value);
extern void sharing_check_statement(Query *statement);

#endif
