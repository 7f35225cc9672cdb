/*
 * trigger.h
 *		The trigger that watches a table, and the tags that it and readers agree on.
 *
 * A table has one such trigger.  Its arguments come in pairs: the label of a memoized function, or
 * the empty label of pm_watch, and a list of columns by whose values rows are found.
 */
#ifndef PARTMAP_RESULTS_TRIGGER_H
#define PARTMAP_RESULTS_TRIGGER_H

#include "access/transam.h"
#include "commands/trigger.h"
#include "common/hashfn.h"
#include "utils/typcache.h"

#define STAMP_TRIGGER_FUNCTION "partmap_memo_stamp"

/* A list of the trigger's with more columns is ignored. */
#define MAX_TAG_COLUMNS 4

/* A row of pg_trigger that calls the trigger function. */
typedef struct StampTrigger
{
	Oid relation;
	char *name;
	List *arguments; /* of C strings */
	bool inherited;  /* from a partitioned table */
	bool complete;   /* it is defined to fire after every change of a row */
	char enabled;
	TransactionId row_xmin;
} StampTrigger;

typedef struct TagColumn
{
	AttrNumber number;
	Oid collation;
	Oid family; /* of hash operators */
	FmgrInfo hash;
} TagColumn;

/* One of the lists of columns whose values the trigger makes a tag of. */
typedef struct TagColumns
{
	uint64 start; /* the tag before any value is added */
	bool unique;  /* an index allows one row for its values */
	int count;
	TagColumn columns[MAX_TAG_COLUMNS];
} TagColumns;

/* What this backend knows of a relation.  It never moves, but the next lookup may free "lists". */
typedef struct TableWatch
{
	Oid relation;
	bool watched;
	bool temporary;
	TransactionId version; /* of its row in pg_class, which any rewrite replaces */
	uint64 visible_from;   /* that transaction, or 0 if every snapshot sees it */
	List *lists;           /* of TagColumns */

	uint64 locked_in; /* for result.c */

	/* For trigger.c alone. */
	bool valid;
	bool has_unhashable;
	MemoryContext context;
	FullTransactionId writer;
	int stamps_set; /* by that transaction; INT_MAX once it has stamped all rows */
} TableWatch;

extern TableWatch *table_watch_entry(Oid relation);
extern TableWatch *table_watch(Oid relation);
extern TypeCacheEntry *column_hashing(Form_pg_attribute column);

extern List *trigger_find_all(Oid relation);
extern List *trigger_split_columns(const char *argument);
extern char *trigger_join_columns(List *names);
extern void trigger_stamp(TriggerData *event);

/* The hash may come from any function of the column's operator family. */
static inline uint64
tag_add_hash(uint64 tag, uint32 hash)
{
	return hash_bytes_uint32_extended(hash, tag);
}

#endif
