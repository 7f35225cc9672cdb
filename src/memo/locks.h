/*
 * locks.h
 *		Locks the tables whose triggers are to change, without a deadlock with their writers.
 */
#ifndef PARTMAP_MEMO_LOCKS_H
#define PARTMAP_MEMO_LOCKS_H

#include "nodes/pg_list.h"
#include "storage/lockdefs.h"

extern List *locks_add(List *locks, Oid table, LOCKMODE mode);
extern void locks_take(List *locks);

#endif
