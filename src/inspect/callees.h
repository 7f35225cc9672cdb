/*
 * callees.h
 *		Finds the functions that one node of a query calls.
 */
#ifndef PARTMAP_INSPECT_CALLEES_H
#define PARTMAP_INSPECT_CALLEES_H

#include "inspect/inspection.h"

extern Oid callees_named(const Node *node);
extern List *callees_arguments(const Node *call);
extern List *callees_implied(Inspection *inspection, const Node *node);

#endif
