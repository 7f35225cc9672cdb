/*
 * builtins.h
 *		What is known of functions that are written in C.
 */
#ifndef PARTMAP_INSPECT_BUILTINS_H
#define PARTMAP_INSPECT_BUILTINS_H

#include "inspect/inspection.h"

extern bool function_is_in_c(Oid function);
extern void inspect_builtin(Inspection *inspection, HeapTuple function, List *args, Oid result);
extern void inspect_value_function(Inspection *inspection, const SQLValueFunction *node);
extern void inspect_text_search(Inspection *inspection);

#endif
