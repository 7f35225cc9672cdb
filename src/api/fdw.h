/*
 * fdw.h
 *		The callbacks that make a map a table.
 *
 * PostgreSQL has checked a statement's privileges before it calls these, and for the right role
 * even through a view.  So they open maps without asking for any.
 */
#ifndef PARTMAP_FDW_H
#define PARTMAP_FDW_H

#include "foreign/fdwapi.h"

/*
 * The integers in a ForeignScan's fdw_private.  Its fdw_exprs give the keys to look up, each as
 * text or an array of it; without any, the scan lists the whole map.
 */
enum
{
	SCAN_COLUMNS,   /* the ColumnSet that the plan uses */
	SCAN_IS_TARGET, /* whether it finds the rows for an UPDATE or DELETE */
};

/* Each sets the callbacks that its file has. */
extern void fdw_plan_callbacks(FdwRoutine *routine);
extern void fdw_scan_callbacks(FdwRoutine *routine);
extern void fdw_modify_callbacks(FdwRoutine *routine);
extern void fdw_analyze_callbacks(FdwRoutine *routine);

#endif
