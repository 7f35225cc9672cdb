/*
 * nodes.h
 *		Inspects one node of a query, but not what it contains or calls.
 */
#ifndef PARTMAP_INSPECT_NODES_H
#define PARTMAP_INSPECT_NODES_H

#include "inspect/inspection.h"

extern void inspect_node(Inspection *inspection, Node *node);

#endif
