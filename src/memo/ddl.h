/*
 * ddl.h
 *		Has cached functions, their maps and their triggers keep up with DDL.
 */
#ifndef PARTMAP_MEMO_DDL_H
#define PARTMAP_MEMO_DDL_H

#include "nodes/nodes.h"

extern void memo_before_ddl(Node *command);
extern void memo_after_ddl(Node *command);

#endif
