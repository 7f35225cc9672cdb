/*
 * coverage.h
 *		Matches what a function reads with what the triggers stamp.
 */
#ifndef PARTMAP_MEMO_COVERAGE_H
#define PARTMAP_MEMO_COVERAGE_H

#include "fmgr.h"
#include "storage/itemptr.h"

#include "inspect/pins.h"

/* A slot that a result depends on. */
typedef struct Dependency
{
	uint64 table; /* its tag */
	uint64 tag;   /* with the names of the columns added, but not yet their values */
	List *pins;   /* NIL for any change to the table */

	/* For each pin.  NULL unless all are plain arguments that are cheap to hash. */
	FmgrInfo *quick_hashes;
} Dependency;

/* The version of a trigger that is relied on.  A snapshot that sees it sees no unstamped change. */
typedef struct Guard
{
	ItemPointerData row; /* in pg_trigger */
	TransactionId xmin;
} Guard;

typedef struct Coverage
{
	List *tables; /* OIDs of those that hold rows */
	List *guards;
	List *dependencies;
} Coverage;

extern Coverage coverage_find(Inspection *inspection);
extern Coverage coverage_copy(const Coverage *coverage);
extern bool coverage_holds(const Coverage *coverage, Snapshot snapshot);

#endif
