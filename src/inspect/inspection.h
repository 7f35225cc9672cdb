/*
 * inspection.h
 *		What has been found out about a function that is to be memoized.
 *
 * An inspection lives in the memory context that was current when it began.
 */
#ifndef PARTMAP_INSPECT_INSPECTION_H
#define PARTMAP_INSPECT_INSPECTION_H

#include "access/htup.h"
#include "lib/stringinfo.h"
#include "nodes/parsenodes.h"

typedef enum InspectionPurpose
{
	INSPECT_FOR_CALL,   /* as the current user would run it, who needs the privileges for that */
	INSPECT_FOR_REPORT, /* the same, but that privileges are not checked */
	INSPECT_FOR_SETUP,  /* also with the row security policies of all other roles */
} InspectionPurpose;

/* Gives the function that a cached function stands for, and InvalidOid for any other. */
typedef Oid (*Unwrap)(Oid function);

/* An entry of a system cache by its hash, or with WATCH_RELATION, a relation by its OID. */
typedef struct Watch
{
	int cache;
	uint32 key;
} Watch;

#define WATCH_RELATION (-1)

/* As a Watch's cache, stands for the whole catalog. */
#define WATCH_ANYTHING (-2)

/* The parsed and rewritten queries of an SQL function, for one place that calls it. */
typedef struct Body
{
	Oid function;
	List *queries;
	Node *call;
	bool called_elsewhere; /* also from a place where its arguments cannot be told */

	/* While it is being inspected. */
	struct Body *caller;
	List *clock_literals; /* the locations of strings like 'now' in its text */
	bool is_text;
	Oid role;
	char *context; /* the settings that decide what its names and policies are */
} Body;

/* A table that a query names, with all that inherit from it unless the query says ONLY. */
typedef struct TableTree
{
	Oid root;
	bool with_children;
	List *members; /* OIDs of those that hold rows */
} TableTree;

/* A table with plain inheritance, and the children that it had. */
typedef struct Parent
{
	Oid relation;
	List *children;
} Parent;

typedef struct Inspection
{
	InspectionPurpose purpose;
	Oid function;

	/* All that was read from the catalog.  Equal notes mean equal behaviour. */
	StringInfoData notes;

	List *bodies;    /* the first is the function's own */
	List *trees;     /* of TableTrees */
	List *parents;   /* of Parents */
	List *relations; /* OIDs of all tables and views, in the order in which a run locks them */
	List *watches;   /* of Watches */
	List *xids;      /* as OIDs: transactions that a snapshot must see as finished */

	List *read_settings;  /* names, as String nodes, that the function asks current_setting() for */
	List *named_settings; /* names of rarely changed settings that built-in functions depend on */

	Bitmapset *used_arguments;  /* counted from 1 */
	Bitmapset *clock_arguments; /* those that are read as a date, and so could say 'now' */
	bool changes_settings;      /* some function has a SET clause for more than search_path */

	/* For this folder alone. */
	Unwrap unwrap;
	Body *current;
	List *pending_functions;
	List *pending_expressions;
	List *checked_functions;
	List *types;
	List *policy_tables;
	bool changes_context; /* some function is SECURITY DEFINER or has a SET clause */
	bool prints_records;
	bool uses_text_search;
	int unstable_reads;
} Inspection;

extern void inspect_expression(Inspection *inspection, Node *expression);
extern void inspect_support_function(Inspection *inspection, Oid function);
extern void inspect_use_setting(Inspection *inspection, const char *name);
extern __attribute__((noreturn)) void inspect_refuse(const Inspection *inspection,
													 const char *cause, const char *hint);
extern void inspect_note(Inspection *inspection, const char *format, ...) pg_attribute_printf(2, 3);
extern void inspect_note_row(Inspection *inspection, HeapTuple row, bool must_be_visible);
extern void inspect_watch(Inspection *inspection, int cache, uint32 key);
extern void inspect_watch_name(Inspection *inspection, int cache, const char *name);

#endif
