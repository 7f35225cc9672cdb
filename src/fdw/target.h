/*
 * target.h
 *		A map as the target of INSERT, COPY, UPDATE or DELETE.
 *
 * modify.c sets a target up, and hands each row to one of the three functions below.
 */
#ifndef PARTMAP_FDW_TARGET_H
#define PARTMAP_FDW_TARGET_H

#include "nodes/execnodes.h"

#include "fdw/journal.h"
#include "fdw/row.h"

/* What a write replaces, and so all that UPDATE can set. */
#define WRITABLE_COLUMNS                                                                           \
	(COLUMN_BIT(COLUMN_VALUE) | COLUMN_BIT(COLUMN_TTL) | COLUMN_BIT(COLUMN_EXPIRES_AT))

typedef struct MapTarget
{
	MapTable table;
	ModifyTableState *node;
	ResultRelInfo *relation;
	Journal *journal;
	bool has_had_row;
	MemoryContext row_memory; /* lasts until the target's next row */

	/* For INSERT and UPDATE. */
	TupleTableSlot *new_row; /* the item as it is stored */
	List *check_options;     /* of WithCheckOption, taken over from the ResultRelInfo */

	/* For INSERT. */
	WriteCondition condition;

	/* For UPDATE and DELETE: the item as the scan saw it. */
	TupleTableSlot *old_row; /* NULL for a DELETE that fires no row trigger */
	ItemPointer ctid;
	MapKey key;

	/* Where the plan's rows have those three, as junk columns. */
	AttrNumber old_row_at;
	AttrNumber ctid_at;
	AttrNumber key_at;

	ColumnSet assigned; /* what an UPDATE sets */
	ColumnSet tested;   /* what decides whether a DELETE takes a row */
} MapTarget;

extern TupleTableSlot *target_insert(MapTarget *target, TupleTableSlot *row);
extern TupleTableSlot *target_update(MapTarget *target, TupleTableSlot *row);
extern TupleTableSlot *target_delete(MapTarget *target, TupleTableSlot *row);

#endif
