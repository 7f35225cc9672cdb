/*
 * trigger.h
 *		The trigger that stamps changed rows, and the tags that it and readers agree on.
 *
 * All memoized functions that read a table share one trigger on it.  Its arguments come in pairs:
 * the label of a function, and a list of columns by whose values that function finds rows.
 */
#ifndef PARTMAP_MEMO_TRIGGER_H
#define PARTMAP_MEMO_TRIGGER_H

#include "fmgr.h"
#include "nodes/pg_list.h"
#include "storage/itemptr.h"

struct TriggerData;

#define STAMP_TRIGGER_FUNCTION "partmap_memo_stamp"

/* A row of pg_trigger that calls the trigger function. */
typedef struct StampTrigger
{
	Oid relation;
	char *name;
	List *arguments; /* of C strings */
	bool inherited;  /* from a partitioned table */
	bool complete;   /* it is defined to fire after every change of a row */
	char enabled;
	ItemPointerData row;
	TransactionId row_xmin;
} StampTrigger;

extern List *trigger_find_all(Oid relation);
extern List *trigger_split_columns(const char *argument);
extern char *trigger_join_columns(List *names);
extern void trigger_stamp(struct TriggerData *event, FmgrInfo *call);

extern uint64 tag_of_table(const char *trigger, Oid owner);
extern uint64 tag_add_name(uint64 tag, const char *name);
extern uint64 tag_add_value(uint64 tag, FmgrInfo *hash, Oid collation, Datum value);
extern uint64 tag_add_hash(uint64 tag, uint32 hash);

#endif
