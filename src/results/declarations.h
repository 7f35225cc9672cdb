/*
 * declarations.h
 *		Tells whether a compiled function in PL/pgSQL still has the types that its text asks for.
 */
#ifndef PARTMAP_RESULTS_DECLARATIONS_H
#define PARTMAP_RESULTS_DECLARATIONS_H

#include "plpgsql.h"

extern const char *declarations_find_doubt(const PLpgSQL_function *function);

#endif
