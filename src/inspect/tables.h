/*
 * tables.h
 *		Inspects the relations that a query reads.
 */
#ifndef PARTMAP_INSPECT_TABLES_H
#define PARTMAP_INSPECT_TABLES_H

#include "inspect/inspection.h"

extern void inspect_relation(Inspection *inspection, const RangeTblEntry *entry);
extern TableTree *inspect_find_tree(const Inspection *inspection, const RangeTblEntry *entry);
extern List *inspect_all_policies(const RangeTblEntry *entry, int position);

#endif
