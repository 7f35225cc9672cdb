/*
 * parallel.h
 *		Keeps parallel workers from repeating a call that must run once.
 */
#ifndef PARTMAP_SQL_PARALLEL_H
#define PARTMAP_SQL_PARALLEL_H

#include "executor/execdesc.h"

extern void parallel_check_plan(QueryDesc *query);

#endif
