/*
 * plan.h
 *		What the plan of a scan tells the executor.
 */
#ifndef PARTMAP_FDW_PLAN_H
#define PARTMAP_FDW_PLAN_H

#include "nodes/pathnodes.h"

#include "fdw/row.h"

/*
 * The integers in a ForeignScan's fdw_private.  Its fdw_exprs give the keys to look up, each as
 * text or an array of it; without any, it is a full scan.
 */
enum
{
	SCAN_COLUMNS,      /* the ColumnSet that the plan uses */
	SCAN_IS_TARGET,    /* whether it finds the rows for an UPDATE or DELETE */
	SCAN_IMPLIED_QUAL, /* the place of a qual that every row looked up passes, or NO_QUAL */
};

#define NO_QUAL (-1)

extern ColumnSet plan_columns_read(PlannerInfo *root, Index index);

#endif
